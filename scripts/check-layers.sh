#!/bin/sh
# Checks that includes run one way through the layers, and that only fs/mount sees libfuse.
set -eu
cd "$(dirname "$0")/.."

status=0
allowed=
for layer in base format store btree volume check archive mount; do
    allowed="$allowed${allowed:+|}$layer"
    if grep -rnE '^#include "' "fs/$layer" | grep -vE "#include \"($allowed)/"; then
        echo "fs/$layer includes a later layer" >&2
        status=1
    fi
done
if grep -rnE '^#include <(fuse|linux/fuse)' fs mkfs fsck ctl | grep -v '^fs/mount/'; then
    echo "only fs/mount may include FUSE" >&2
    status=1
fi
exit $status
