#!/bin/bash
# Usage: check-names.sh OBJECT_DIRECTORY
# Checks that each name with external linkage starts with its module's: that of a header beside its
# source, or of the folder. fs/compat is left out, since it supplies other libraries' names.
set -euo pipefail
cd "$(dirname "$0")/.."

status=0
for source in $(find fs mkfs fsck ctl -name '*.c' -not -path 'fs/compat/*' | sort); do
    folder=$(dirname "$source")
    modules=$(basename -a -s .h "$folder" "${folder%s}" "$folder"/*.h | paste -sd '|')
    names=$(nm -g --defined-only "$1/${source%.c}.o" | awk '{print $3}')
    if grep -vxE "main|($modules)_.*|" <<<"$names"; then
        echo "$source: those names lack their module's prefix" >&2
        status=1
    fi
done
exit $status
