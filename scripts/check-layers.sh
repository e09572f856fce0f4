#!/bin/sh
# Checks that includes run one way through the layers, and that only fs/mount sees libfuse.
set -eu
cd "$(dirname "$0")/.."

layers="compat base format store btree space core inode data attr upkeep names history volume
    check repair archive archive/sources archive/sinks transfer edit api mount"

status=0
complain() {
    echo "$1" >&2
    status=1
}

allowed=
for layer in $layers; do
    allowed="$allowed${allowed:+|}$layer"
    if grep -snE '^#include "' "fs/$layer"/*.[ch] | grep -vE "#include \"($allowed)/[^/]*\""; then
        complain "fs/$layer includes a later layer"
    fi
done
if find fs -mindepth 1 -type d | grep -vxE "fs/($allowed)"; then
    complain "that folder has no place among the layers in $0"
fi
if grep -rnE '^#include (<fuse|<linux/fuse|"compat/libfuse)' fs mkfs fsck ctl |
    grep -vE '^fs/(mount/|compat/libfuse)'; then
    complain "only fs/mount may include FUSE"
fi
exit $status
