#!/bin/bash
# `make bench-sharing`: what sharing and packing gain and cost. settings.sh lists the variables.
# shellcheck source-path=SCRIPTDIR disable=SC2016,SC2119
set -euo pipefail
source "$(dirname "$0")/settings.sh"
source "$here/harness.sh"
source "$here/filesystems.sh"

mkbtreefs=("$BTREEFS_BIN/mkbtreefs" --compress zstd)
squashfs_options=(-comp zstd -Xcompression-level 3 -noappend -quiet -no-progress)

program() {
    echo "$BTREEFS_BIN/$1"
}

# record SUBJECT CASE METRIC VALUE
record() {
    results_add "$@"
    note "$*"
}

# pack_both CASE DIRECTORY...: leaves $scratch/btreefs and $scratch/squashfs.
pack_both() {
    local more
    step "${mkbtreefs[@]}" --force --from "$2" "$scratch/btreefs"
    for more in "${@:3}"; do
        step "$BTREEFS_BIN/btreefsctl" import "$scratch/btreefs" "$more" "${more##*/}"
    done
    step "$BTREEFS_BIN/btreefsck" "$scratch/btreefs"
    step mksquashfs "${@:2}" "$scratch/squashfs" "${squashfs_options[@]}"
    for fs in btreefs squashfs; do record "$fs" "$1" bytes "$(stat -c %s "$scratch/$fs")"; done
}

# environment NAME PACKAGE...
environment() {
    [[ -d $CACHE/$1 ]] || step micromamba create --quiet --yes --always-copy --prefix "$CACHE/$1" \
        --override-channels --channel conda-forge "${@:2}"
}

part_environments() {
    need micromamba
    environment numpy python=3.11 numpy
    environment similar python=3.11 numpy requests pyyaml
    pack_both environment "$CACHE/numpy"
    pack_both environments "$CACHE/numpy" "$CACHE/similar"
}

# pack_stream CASE WORKLOAD_ARGUMENTS...
pack_stream() {
    step bash -e -o pipefail -c '"${@:4}" | time -o "$1" -f %M "$2" --compress zstd --from - "$3"' \
        bench "$scratch/usage" "${mkbtreefs[0]}" "$image" "$WORKLOAD" "${@:2}"
    record btreefs "$1" bytes "$(stat -c %s "$image")"
    record btreefs "$1" peak_bytes $(($(<"$scratch/usage") * 1024))
    rm "$image"
}

part_memory() {
    pack_stream empty -n "$(shrunk 1000000)" empty-tar
    pack_stream once -n 1 multiply-tar "$tar"
    pack_stream tenfold -n 10 multiply-tar "$tar"
}

# read_tree FILESYSTEM ORDER
read_tree() {
    local fs=$1 image=$scratch/${1/squashfuse_ll/squashfs} files job=(digest-tree)
    read -r files _ <"$tar.digest"
    [[ $2 == listing ]] || job=(-n "$files" digest-shuffled "$scratch/list")
    fs_mount
    dir=$mnt timed_script 1 '"${@:2}" >"$1"' "$scratch/digest" "$WORKLOAD" -d "$mnt" "${job[@]}"
    record "$fs" "$2" seconds "${reply[1]}"
    cmp -s "$scratch/digest" "$tar.digest" || die "what $fs gave differs from the source"
    fs_unmount
}

part_tree() {
    mkdir "$scratch/tree"
    step tar -xf "$tar" -C "$scratch/tree"
    pack_both tree "$scratch/tree"
    find "$scratch/tree" -type f -printf '%P\0' >"$scratch/list"
    rm -r "$scratch/tree"
    for ((round = 1; round <= ROUNDS; round++)); do
        for order in listing random; do
            for fs in btreefs squashfuse_ll; do trial read_tree "$fs" "$order"; done
        done
    done
}

# copy_file FORMAT
copy_file() {
    local fs=btreefs used
    fs_create 0 --format "$1"
    workload -n "$(shrunk 1024)" write
    fs_remount
    used_bytes "$mnt"
    used=${reply[0]}
    timed_script 1 'cp "$1"/* "$2"' "$dir" "$mnt/copy"
    record "format$1" copy seconds "${reply[1]}"
    step bash -c 'cmp "$1"/* "$2"' bench "$dir" "$mnt/copy"
    used_bytes "$mnt"
    record "format$1" copy bytes $((reply[0] - used))
    fs_unmount
}

written_bytes() {
    awk '/^wchar/ { print $2 }' "/proc/$daemon/io"
}

# overwrite METHOD
overwrite() {
    local fs=btreefs count before
    count=$(shrunk 4000)
    fs_create 0 --compress "$1"
    step dd if="$tar" of="$dir/text" bs=1M count="$(shrunk 256)" status=none
    fs_remount
    before=$(written_bytes)
    workload -n "$count" overwrite-from "$tar" text
    record "$1" overwrite seconds "${reply[1]}"
    sleep 8 # for whatever the rewriter does about it
    record "$1" overwrite written "$(awk "BEGIN { print ($(written_bytes) - $before) / $count / 4096 }")"
    fs_unmount
}

part_changes() {
    for ((round = 1; round <= ROUNDS; round++)); do
        for format in 2 1; do trial copy_file "$format"; done
        for method in zstd none; do trial overwrite "$method"; done
    done
}

harness_start
need mksquashfs squashfuse_ll /usr/bin/time
results_start sharing subject case metric value
sed -i 's/ with .*lowntfs-3g.*/./; s/^# Images on \([^,]*\),.*/# Images on \1./' "$results"
results_note "Medians of $ROUNDS."
source_tar "$SHRINK"
for part in $SHARING; do "part_$part"; done
results_keep
awk -f "$here/stats.awk" -f "$here/sharing.awk" "$results" | tee "$RESULTS/sharing.md"
((failures == 0)) || die "$failures of the trials failed"
