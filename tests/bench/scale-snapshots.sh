# shellcheck shell=bash disable=SC2016,SC2034,SC2153,SC2154
# What a snapshot costs to take, and what many of them cost afterwards.

part_snapshots() {
    local many kept
    many=$(shrunk 1000)
    trial take_snapshots 1000
    trial take_snapshots "$(shrunk 1000000)"
    for kept in 0 "$many"; do trial make_history "$many" "$kept"; done
    for ((round = 1; round <= ROUNDS; round++)); do
        for kept in 0 "$many"; do trial write_after_history "$many" "$kept"; done
    done
    rm -f "$scratch"/history-*
}

# Sets $used.
read_used_bytes() {
    step "$BTREEFS_BIN/btreefsctl" info --json "$mnt"
    used=$(sed -n 's/.*"used_bytes": *\([0-9]*\).*/\1/p' "$scratch/reply")
}

# take_snapshots FILES: on a live mount, each after a small change that is already committed.
take_snapshots() {
    local i used before
    fs_create "$1"
    workload -n "$1" create
    for ((i = 0; i < 3 * ROUNDS; i++)); do
        workload -e $(($1 + i)) -n 1 create
        read_used_bytes
        before=$used
        workload command "$BTREEFS_BIN/btreefsctl" snapshot create "$mnt" "s$i"
        record files "$1" create_seconds "${reply[1]}"
        read_used_bytes
        record files "$1" create_bytes $((used - before))
    done
    fs_unmount
}

# make_history COMMITS SNAPSHOTS: an image of so many commits, of ten small files each. The first
# SNAPSHOTS of them are kept as snapshots.
make_history() {
    fs_create 0
    step bash -e -c '
        for ((i = 0; i < $1; i++)); do
            "$3" -d "$4" -e $((10 * i)) -n 10 "${@:7}" write-small
            ((i >= $2)) || "$5" snapshot create "$6" "s$i"
        done' bench "$1" "$2" "$WORKLOAD" "$dir" "$BTREEFS_BIN/btreefsctl" "$mnt" "${naming[@]}"
    fs_unmount
    mv "$image" "$scratch/history-$2"
}

# write_after_history COMMITS SNAPSHOTS: the new files go among those that the snapshots share.
write_after_history() {
    local i old=$((10 * $1)) new mib
    new=$(shrunk 50000) mib=$(shrunk 512)
    cp "$scratch/history-$2" "$image"
    for ((i = 0; i < 3; i++)); do
        fs_mount
        record snapshots "$2" mount_microseconds "$mount_microseconds"
        fs_unmount
    done
    fs_mount
    workload -e "$old" -n "$new" write-small
    record_rate snapshots "$2" files_per_second
    workload -n "$mib" write
    record_rate snapshots "$2" mib_per_second
    fs_remount
    workload -e $((old + new)) -n $((old + new)) read-small
    workload -n "$mib" read
    fs_unmount
}
