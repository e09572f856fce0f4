#!/bin/bash
# Usage: make-image.sh OUTPUT_DIR, through `make compat-image`
#
# Makes an image that uses every on-disk feature. Each change is made both in a mount and on tmpfs,
# and the expected contents are read from tmpfs, so they owe nothing to btreefs.
#
# vN/ is the output of release N.0.0, and is never made again: tests/tools/compat.c holds every later
# release to it. A release that adds to the format extends this script and adds a directory.
set -euo pipefail
export LC_ALL=C
umask 022

here=$(cd "$(dirname "$0")" && pwd)
BTREEFS_IS_ROOT=1
# shellcheck source=tests/support/functions.sh
. "$here/../support/functions.sh"
mkdir -p "$1"
output=$(realpath "$1")
work=$(mktemp -d)
trap 'cd /; umount -q "$work"/{mnt,twig,model} || true; rm -rf --one-file-system "$work"' EXIT
cd "$work"
mkdir mnt twig model
trees=(mnt model)
mount -t tmpfs -o noatime,mode=755 model model

# These fix the hash key, under which the two names have the same 47-bit hash.
uuid=6f1d3c0a-52b7-4e89-a4c1-0b7ee5f50001
epoch=1700000000
twins=(user.0be5932 user.1fcb078)

# lines TEXT BYTES: compresses well, yet no two pages are alike.
lines() {
    awk -v text="$1" -v bytes="$2" 'BEGIN {
        for (at = 0; at < bytes; at += 512)
            printf "%s", substr(sprintf("%-511s\n", text " " at), 1, bytes - at)
    }'
}

# Dates what has changed since the last call.
set_times() {
    find . -newermt "@$epoch" ! -name 'time-*' -print0 >"$work/changed"
    xargs -0r touch -h -a -d "@$(($1 - 1000))" <"$work/changed"
    xargs -0r touch -h -m -d "@$1" <"$work/changed"
}

every_type() {
    mkdir -p types/{empty,a/b/c} names
    : >types/nothing
    echo inline >types/inline
    lines 'fills the inode' 116 >types/inline-116
    ln types/inline types/a/second-name
    ln types/inline types/a/b/third-name
    ln -s inline types/short-link
    ln -s "$(repeat long/ 40)" types/long-link
    mkfifo types/fifo
    mknod types/character c 511 70000
    mknod types/block b 7 200
    perl -MIO::Socket::UNIX -e 'IO::Socket::UNIX->new(Local => "types/socket") or die $!'
    chown 4000000000:3000000000 types/inline-116
    chmod 6750 types/inline-116
    chmod 1777 types/empty
    touch -d @-86400.25 types/time-before-1970
    touch -d @5000000000.123456789 types/time-after-2106

    (cd names && touch $'latin-\xe9' $'caf\xc3\xa9' $'two\nlines' ' ')
    for i in {10..29}; do
        : >"names/$i$(repeat n 253)"
    done
    mkdir twins twins/gap
    for name in "${twins[@]}"; do
        echo "$name" | tee "twins/$name" >"twins/gap/$name"
        setfattr -n "$name" -v "$name" twins
    done
    rm "twins/gap/${twins[0]}"
}

attributes() {
    mkdir -p attributes/acl
    touch attributes/{sizes,acl/file}
    setfattr -n user.empty attributes/sizes
    setfattr -n user.binary -v 0x00ff0a00 attributes/sizes
    setfattr -n user.inside -v "$(repeat i 339)" attributes/sizes
    setfattr -n user.beside -v "$(repeat b 340)" attributes/sizes
    setfattr -n user.largest -v "$(lines value 65536 | tr '\n' .)" attributes/sizes
    setfattr -h -n trusted.note -v link types/short-link
    setfacl -m u:4321:rw,g:8765:r attributes/acl/file
    setfacl -m u:4321:rx,d:u:4321:rwx,d:g:8765:r attributes/acl
    : >attributes/acl/heir
}

compressed_data() {
    mkdir data
    lines 'one frame' 30000 >data/zstd-small
    lines 'three frames' 300000 >data/zstd-large
    lines 'to be overwritten' 300000 >data/zstd-overwritten
    lines 'to be cut' 100000 >data/zstd-cut
}

raw_data() {
    lines 'too long for the inode' 117 >data/raw-117
    lines 'eleven sums' 45056 >data/raw-in-inode
    lines 'three chunks' 300000 >data/raw-large
    lines 'to be overwritten' 300000 >data/raw-overwritten
    truncate -s 3M data/all-hole
    lines 'hole at the end' 5000 >data/short-extent
    truncate -s 20000 data/short-extent
    echo 'beyond 2^32 pages' | poke data/huge $((1 << 45))
    for i in {0..399}; do
        echo "island $i" | poke data/islands $((i * 8192))
    done
}

overwrites() {
    for file in data/{raw,zstd}-overwritten; do
        lines 'across pages' 5000 | poke "$file" 10000
        lines 'across chunks' 8192 | poke "$file" 126976
        fallocate --punch-hole --offset 200000 --length 20000 "$file"
    done
    truncate -s 50001 data/zstd-cut
    mv types/a/b types/moved
    rm types/a/second-name
    chmod 600 types/nothing
}

# For an import, which packs blocks, joins small files in one frame, and shares equal ones.
packed_data() {
    mkdir packed
    for i in {1..60}; do
        lines "small file $i" $((i * 50)) >"packed/$i"
    done
    lines 'three frames' 300000 | tee packed/equal >packed/equal-too
    setfattr -n user.note -v packed packed/60
}

shared_data() {
    cp data/raw-large data/raw-copy
    cp data/zstd-large data/zstd-copy
    lines 'in the copy alone' 4096 | poke data/raw-copy 8192
    lines 'within a frame' 4096 | poke data/zstd-copy 8192
    rm packed/{30,equal}
}

doomed_data() {
    lines 'only the half-deleted snapshot holds this' 9000 >doomed
}

# Fills the dead list, deepens three kinds of tree, and leaves the inode table with gaps.
growth() {
    rm -r doomed names
    cp --sparse=always data/islands data/islands-again
    rm data/islands
    mkdir wide gaps
    touch wide/{1..450} gaps/{1..1900} types/high-inode
    rm -r gaps
    : >attributes/many
    for i in {1..450}; do
        setfattr -n "user.$i" -v "$i" attributes/many
    done
}

# Data beyond the eighth group gives the free map an index block.
far_data() {
    head -c 130M /dev/zero >filler
    lines 'far out' 262144 >data/far
    rm filler
}

# change TIME FUNCTION...
change() {
    local tree step
    for tree in "${trees[@]}"; do
        (
            cd "$tree"
            for step in "${@:2}"; do
                "$step"
            done
            set_times "$1"
        )
    done
}

snapshot() {
    btreefsctl snapshot create mnt "$1"
}

expect() {
    "$here/describe.sh" model >"$output/$1.txt"
}

mount_with() {
    ! mountpoint -q mnt || btreefsctl umount mnt
    btreefs -o "dev,suid,compress=$1" image mnt
}

SOURCE_DATE_EPOCH=$epoch mkbtreefs --uuid $uuid --label 'format version 2' --size 1G \
    --compress zstd:7 --max-keys 20 image

mount_with none
lines 'spoilt on purpose' 500 >mnt/spoilt
snapshot damaged
rm mnt/spoilt
btreefsctl umount mnt
spoil image 'spoilt on purpose'
btreefsck --repair image || (($? == 1))

mount_with zstd:7
change 1600000000 every_type attributes compressed_data
# Without compression from here on, frames that lose their ends stay as they are.
mount_with none
change 1610000000 raw_data
btreefsctl umount mnt
(cd model && packed_data && set_times 1615000000)
btreefsctl import image model/packed /packed
mount_with none
(cd mnt && touch . && set_times 1615000000)
snapshot first
expect first

change 1620000000 overwrites
snapshot second
expect second
{ btreefsctl send mnt first && btreefsctl send --since first mnt second; } >streams

btreefsctl branch mnt second branch
btreefs -o dev,suid branch twig
trees=(twig mnt model)
change 1625000000 shared_data
expect branch
trees=(mnt model)
btreefsctl umount twig

for i in {10..21}; do
    snapshot "$i$(repeat s 253)"
done

change 1630000000 doomed_data
snapshot half-deleted
change 1640000000 growth
snapshot last
change 1650000000 far_data
expect live

lines orphan 9000 >mnt/orphan
touch -m -r model mnt
btreefsctl umount mnt
unfinished image orphan half-deleted

btreefsck image
btreefsck branch
for file in image branch streams; do
    zstd -q -f -19 $file -o "$output/$file.zst"
    chmod 644 "$output/$file.zst"
done
