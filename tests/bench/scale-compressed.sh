# shellcheck shell=bash disable=SC2016,SC2034,SC2153,SC2154
# Cold reads of a compressed image. It has two equal halves, a and b. Each holds the same half of
# the source tree, and that as one large tar file. One reader takes a and b in turn; two take one
# each.

part_compressed() {
    local kind readers
    need mksquashfs squashfuse squashfuse_ll
    source_tar $((2 * SHRINK))
    mkdir "$scratch/large"
    ln "$tar" "$scratch/large/source.tar"
    cp "$tar.digest" "$scratch/tree.digest"
    "$WORKLOAD" -d "$scratch/large" digest-tree >"$scratch/large.digest"

    trial make_compressed_images
    [[ -f $scratch/compressed.btreefs ]] || return 0
    for ((round = 1; round <= ROUNDS; round++)); do
        for kind in tree large; do
            for readers in 1 2; do
                for fs in btreefs squashfuse squashfuse_ll; do
                    among "${fs/squashfuse*/squashfs}" "$FS" || continue
                    trial read_compressed "$fs" "$kind" "$readers"
                done
            done
        done
    done
    rm -r "$scratch"/compressed.* "$scratch/large" "$tar"
}

make_compressed_images() {
    local half
    fs_create 0 --compress zstd
    for half in a b; do
        step mkdir -p "$dir/$half/tree"
        step tar -xf "$tar" --no-same-owner -C "$dir/$half/tree"
        step cp -r "$scratch/large" "$dir/$half/large"
    done
    # Without -no-duplicates the halves would share their blocks.
    step mksquashfs "$mnt" "$scratch/compressed.squashfs" -comp zstd -Xcompression-level 3 \
        -no-duplicates -no-xattrs -quiet -no-progress
    fs_unmount
    record btreefs 0 image_bytes "$(image_bytes)"
    mv "$image" "$scratch/compressed.btreefs"
    record squashfs 0 image_bytes "$(stat -c %s "$scratch/compressed.squashfs")"
}

# read_compressed FILESYSTEM KIND READERS
read_compressed() {
    local image=$scratch/compressed.squashfs bytes half
    local reader='read_half() { "$1" -d "$2/$5/$3" digest-tree >"$4/digest-$5"; }'
    local script='read_half "$@" a; read_half "$@" b'
    (($3 == 1)) || script='read_half "$@" a & read_half "$@" b; wait $!'
    [[ $fs != btreefs ]] || image=$scratch/compressed.btreefs
    read -r _ bytes _ <"$scratch/$2.digest"

    fs_mount
    timed_script 1 "$reader; $script" "$WORKLOAD" "$dir" "$2" "$scratch"
    for half in a b; do
        cmp -s "$scratch/digest-$half" "$scratch/$2.digest" ||
            die "$half/$2 differs from its source"
    done
    reply[0]=$((2 * bytes))
    record_rate "$fs" "$3" "$2_bytes_per_second"
    fs_unmount
}
