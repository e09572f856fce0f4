#!/bin/sh
# Usage: pack.sh TREE ARCHIVE LIBRARY...
# Adds to an installed tree the licences of the static libraries, and the source that lets anyone
# link the programs anew, as the LGPL asks. Then packs it.
set -eu
umask 022

source=$(cd "$(dirname "$0")/../.." && pwd)
tree=$1 archive=$2 doc=$1/share/doc/btreefs
shift 2

# The same commit and libraries give the same archive.
: "${SOURCE_DATE_EPOCH:=$(git -C "$source" log -1 --format=%ct 2>/dev/null || date +%s)}"
pack() {
    tar --sort=name --owner=0 --group=0 --numeric-owner --mode=go=u-w \
        --mtime="@$SOURCE_DATE_EPOCH" -I 'gzip -9n' -cf "$@"
}

mkdir -p "$doc/licences/common"
install -m 644 "$source/LICENSE" "$source"/docs/*.md "$source"/docs/*.svg "$doc"
install -m 644 "$source/packaging/portable/NOTICE" "$doc"
pack "$doc/source.tar.gz" -C "$source" --transform 's|^|btreefs/|' \
    LICENSE README.md Makefile mk fs mkfs fsck ctl docs packaging scripts

for library; do
    if ! owner=$(dpkg-query -S "$(realpath "$library")"); then
        echo "make portable: no Debian package has $library, so its licence is unknown" >&2
        exit 1
    fi
    package=${owner%%: *}
    # shellcheck disable=SC2016 # these are dpkg's variables
    origin=$(dpkg-query -W -f '${source:Package}=${source:Version}' "$package")
    install -m 644 "/usr/share/doc/${package%:*}/copyright" "$doc/licences/${origin%%=*}"
    grep -qxF "    $origin" "$doc/NOTICE" || echo "    $origin" >>"$doc/NOTICE"
done
# Those files refer to these for the full texts.
install -m 644 /usr/share/common-licenses/* "$doc/licences/common"

strip "$tree"/bin/*
pack "$archive" -C "$(dirname "$tree")" "$(basename "$tree")"
echo "$archive"
