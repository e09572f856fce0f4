#!/bin/bash
# `make bench-pack`: packing without a mount, against the tools that people use for it. settings.sh
# lists the variables. The tools take turns at each input, in an order that rotates.
# shellcheck source-path=SCRIPTDIR disable=SC2016
set -euo pipefail
source "$(dirname "$0")/settings.sh"
source "$here/harness.sh"
source "$here/peers.sh"
source "$here/filesystems.sh"

# measure PACK COMMAND...: records what the command's process took.
measure() {
    local seconds user system kib
    step time -o "$scratch/usage" -f '%e %U %S %M' "${@:2}"
    read -r seconds user system kib <"$scratch/usage"
    results_add "$fs" "$1" seconds "$seconds"
    results_add "$fs" "$1" cpu_seconds "$(awk "BEGIN { print $user + $system }")"
    results_add "$fs" "$1" peak_bytes $((kib * 1024))
    note "$(printf 'round %s  %-8s %-4s %6s s' "$round" "$fs" "$1" "$seconds")"
}

# pack PACK COMMAND...: the same, for a command that makes $image.
pack() {
    measure "$@"
    results_add "$fs" "$1" image_bytes "$(image_bytes)"
}

unpack_source() {
    source_tar "$SHRINK"
    mkdir "$tree"
    step tar -xf "$tar" -C "$tree"
    read -r _ tree_bytes _ <"$tar.digest"
    rm "$tar"
    tree_entries=$(find "$tree" -printf . | wc -c)
    results_add source tree bytes "$tree_bytes"
    results_add source tree entries "$tree_entries"
}

# pack_tree FILESYSTEM, and likewise the next two.
pack_tree() {
    case $1 in
    btreefs | baseline) pack tree "$(program mkbtreefs)" --from "$tree" "$image" ;;
    ext4)
        pack tree mke2fs -q -t ext4 -N $((tree_entries + 1000)) -d "$tree" "$image" \
            $(((tree_bytes + tree_entries * 4096) / 900000 + 64))M
        ;;
    erofs) pack tree mkfs.erofs --quiet "$image" "$tree" ;;
    esac
}

pack_zstd() {
    case $1 in
    btreefs | baseline) pack zstd "$(program mkbtreefs)" --compress zstd --from "$tree" "$image" ;;
    squashfs)
        pack zstd mksquashfs "$tree" "$image" -comp zstd -Xcompression-level 3 -quiet -no-progress
        ;;
    esac
}

pack_many() {
    case $1 in
    btreefs | baseline)
        pack many "$(program mkbtreefs)" --from "$many" "$image"
        step "$(program btreefsck)" "$image"
        [[ ${reply[2]} == "$files" ]] || die "the image holds ${reply[2]} files, not $files"
        ;;
    # ext4 only has to create the files. It reads no archive, and sets no owners or times.
    ext4)
        fs_create "$files"
        measure many "$WORKLOAD" -d "$dir" "${naming[@]}" -n "$files" create
        fs_unmount
        ;;
    esac
}

# run_rounds PACK
run_rounds() {
    for ((round = 1; round <= ROUNDS; round++)); do
        for fs in "${filesystems[@]}"; do trial "pack_$1" "$fs"; done
        peers_rotate
    done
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
    results_add btreefs export equal 1
}

harness_start
need getfattr /usr/bin/time
if among ext4 "$FS"; then need mke2fs; fi
if among erofs "$FS"; then need mkfs.erofs; fi
if among squashfs "$FS"; then need mksquashfs; fi
tree=$scratch/tree many=$scratch/many.tar files=$(shrunk 1000000)
results_start pack filesystem pack metric value
sed -i 's/ with .*lowntfs-3g.*/./; s/^# Images on \([^,]*\),.*/# Sources and images on \1./' \
    "$results"
results_note "Medians of $ROUNDS. CPU time and memory are those of the process."
peers_choose btreefs ext4 erofs squashfs

[[ $PACKS == many ]] || unpack_source
if among tree "$PACKS"; then run_rounds tree; fi
if among zstd "$PACKS"; then run_rounds zstd; fi
if among export "$PACKS"; then trial check_export; fi
rm -rf "$tree" "$scratch/copy"
if among many "$PACKS"; then
    results_add source many entries "$files"
    "$WORKLOAD" "${naming[@]}" -n "$files" empty-tar >"$many"
    run_rounds many
fi
results_keep
awk -f "$here/stats.awk" -f "$here/pack.awk" "$results" | tee "$RESULTS/pack.md"
((failures == 0)) || die "$failures of the trials failed"
