#!/bin/sh
# Usage: register-magic.sh add|remove FILE
# Keeps a copy of the entry beside this script in FILE, which is /etc/magic or ~/.magic: file(1)
# reads those two by itself, and has no directory to drop an entry into.
set -eu

entry=$(cd "$(dirname "$0")" && pwd)/magic
file=$2
# Each install has a block of its own, so that removing one leaves the others'.
begin="# begin $entry"
end="# end $entry"

others() {
    BEGIN_MARK=$begin END_MARK=$end awk '
        $0 == ENVIRON["BEGIN_MARK"] { ours = 1 }
        !ours { print }
        $0 == ENVIRON["END_MARK"] { ours = 0 }' "$file"
}

if [ -f "$file" ] && grep -qxF "$begin" "$file" && grep -qxF "$end" "$file"; then
    rest=$(others && echo .)
    printf %s "${rest%.}" >"$file"
    [ -s "$file" ] || [ -L "$file" ] || rm "$file"
fi
if [ "$1" = add ]; then
    umask 022
    [ ! -s "$file" ] || [ -z "$(tail -c 1 "$file")" ] || echo >>"$file"
    printf '%s\n' "$begin" "$(cat "$entry")" "$end" >>"$file"
fi
