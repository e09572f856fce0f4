#!/bin/bash
# `make bench-pack`: packing without a mount, against the tools that people use for it. Of the
# variables in settings.sh it takes ROUNDS, SHRINK, NAMES, TMPFS, TARBALL, RESULTS and TIMEOUT.
# shellcheck source-path=SCRIPTDIR disable=SC2016
set -euo pipefail
source "$(dirname "$0")/settings.sh"
source "$here/harness.sh"
source "$here/filesystems.sh"

# measure SUBJECT COMMAND...: records what the command's process took.
measure() {
    local seconds user system kib
    step time -o "$scratch/usage" -f '%e %U %S %M' "${@:2}"
    read -r seconds user system kib <"$scratch/usage"
    results_add "$1" 0 seconds "$seconds"
    results_add "$1" 0 cpu_seconds "$(awk "BEGIN { print $user + $system }")"
    results_add "$1" 0 peak_bytes $((kib * 1024))
    note "$(printf '%-14s %6s s' "$1" "$seconds")"
}

# pack SUBJECT COMMAND...: the same, for a command that makes $image.
pack() {
    measure "$@"
    results_add "$1" 0 image_bytes $(($(stat -c '%b * %B' "$image")))
}

unpack_source() {
    source_tar "$SHRINK"
    mkdir "$tree"
    step tar -xf "$tar" -C "$tree"
    read -r _ tree_bytes _ <"$tar.digest"
    rm "$tar"
    tree_entries=$(find "$tree" -printf . | wc -c)
    results_add tree 0 bytes "$tree_bytes"
    results_add tree 0 entries "$tree_entries"
}

pack_tree() {
    trial pack btreefs "$BTREEFS_BIN/mkbtreefs" --from "$tree" "$image"
    trial pack mke2fs mke2fs -q -t ext4 -N $((tree_entries + 1000)) -d "$tree" "$image" \
        $(((tree_bytes + tree_entries * 4096) / 900000 + 64))M
    trial pack erofs mkfs.erofs --quiet "$image" "$tree"
    trial pack btreefs-zstd "$BTREEFS_BIN/mkbtreefs" --compress zstd --from "$tree" "$image"
    trial pack squashfs mksquashfs "$tree" "$image" -comp zstd -Xcompression-level 3 -quiet \
        -no-progress
}

# ext4 only has to create the files. It reads no archive, and sets no owners or times.
create_on_ext4() {
    fs=ext4
    fs_create "$files"
    measure ext4 "$WORKLOAD" -d "$dir" "${naming[@]}" -n "$files" create
    [[ -f $many ]] || step tar -cf "$many" -C "$mnt" "${dir##*/}"
    fs_unmount
}

import_many() {
    pack btreefs-many "$BTREEFS_BIN/mkbtreefs" --from "$many" "$image"
    step "$BTREEFS_BIN/btreefsck" "$image"
    [[ ${reply[2]} == "$files" ]] || die "the image holds ${reply[2]} files, not $files"
}

check_export() {
    step "$BTREEFS_BIN/mkbtreefs" --compress zstd --from "$tree" "$image"
    mkdir "$scratch/copy"
    step bash -e -o pipefail -c 'source "$1"
        "$2" export "$3" - | full_tar -xpf - -C "$5"
        diff -r --no-dereference "$4" "$5" >&2
        same_tree "$4" "$5"' \
        bench "$here/../support/functions.sh" "$BTREEFS_BIN/btreefsctl" "$image" "$tree" \
        "$scratch/copy"
    results_add export 0 equal 1
}

harness_start
need mke2fs mkfs.erofs mksquashfs getfattr /usr/bin/time
tree=$scratch/tree many=$scratch/many.tar files=$(shrunk 1000000)
results_start pack subject size metric value
sed -i 's/ with .*lowntfs-3g.*/./; s/^# Images on \([^,]*\),.*/# Sources and images on \1./' \
    "$results"
results_note "Medians of $ROUNDS. CPU time and memory are those of the process."
results_add many 0 entries "$files"

unpack_source
for ((round = 1; round <= ROUNDS; round++)); do
    pack_tree
done
trial check_export
rm -rf "$tree" "$scratch/copy"
for ((round = 1; round <= ROUNDS; round++)); do
    trial create_on_ext4
    trial import_many
done
results_keep
awk -f "$here/stats.awk" -f "$here/pack.awk" "$results" | tee "$RESULTS/pack.md"
((failures == 0)) || die "$failures of the trials failed"
