#!/bin/bash
# Usage: describe.sh DIR
# Prints what the tree holds, in the form of the *.txt files in v1/ and v2/. Those are fixed, so this is too.
set -euo pipefail
export LC_ALL=C
cd "$1"

list() { find . "$@" -print0 | sort -z; }

echo '# name, mode, names, owner, device number, time of access, time of modification'
list | xargs -0 stat -c '%N %A %h %u:%g %t,%T %.9X %.9Y' | sed 's/\.000000000//g'
echo '# CRC and size of each file that is not empty'
list -type f ! -empty -size -64M | xargs -0r cksum
echo '# size of each huge file, and the CRC of its last MiB'
list -type f ! -size -64M | while IFS= read -rd '' file; do
    echo "$(stat -c '%N %s' "$file") $(tail -c 1M "$file" | cksum)"
done
echo '# extended attributes; of long values, the CRC of their hexadecimal form'
list | xargs -0 getfattr -h -d -m - -e hex | while IFS= read -r line; do
    value=${line#*=}
    ((${#value} <= 200)) || line="${line%%=*} $(cksum <<<"$value")"
    [[ -z $line ]] || echo "$line"
done
