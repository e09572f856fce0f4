# shellcheck shell=bash disable=SC2016,SC2034,SC2153,SC2154
# Latency cases: whether the space of deleted files can be used again on a full image.

# df_finding MEASURE
df_finding() {
    step stat -f -c '%a %S' "$mnt"
    finding "$1" "${reply[0]} * ${reply[1]} / 2^20"
}

# refill DELETED_BYTES BYTES_PER_WRITE: writes a new file until the image is full again.
refill() {
    finding "deleted, MiB" "$1 / 2^20"
    df_finding "free by df, MiB"
    workload -n "$2" fill
    finding "a new file got, MiB" "${reply[0]} / 2^20"
    finding "that is, % of what was deleted" "100 * ${reply[0]} / $1"
    finding "time to write it, s" "${reply[1]}"
    df_finding "free by df afterwards, MiB"
}

case_refill() {
    refill_after scatter "1,500-byte files, every second one deleted"
    refill_after scatter-mixed "files of 200 to 3,000 bytes, a random half deleted"
}

# refill_after JOB DESCRIPTION
refill_after() {
    local mib deleted
    mib=$(larger 2 "$(shrunk 64)")
    scene="$mib MiB full of $2"
    fs_create 0 --size "${mib}M"
    workload "$1"
    deleted=${reply[0]}
    fs_remount
    refill "$deleted" 16384
    fs_unmount
}

# The shared part is written in random order, so that its dead-list entries are many, and there is
# no room for them. What counts as deleted is the rest of the file. There is no remount.
case_rm_shared() {
    local blocks own
    blocks=$(shrunk 20000)
    scene="rm of a file that is partly in a snapshot, on a full image"
    fs_create 0 --size "$(larger 8 "$(shrunk 200)")M"
    step touch "$dir/large"
    workload -n "$blocks" -e $((blocks / 256 + 1)) random-write
    step "$(program btreefsctl)" snapshot create "$mnt" kept
    dir=$mnt workload -n "$(shrunk 20)" write
    workload -n 131072 fill
    own=${reply[0]}
    step rm "$dir/large"
    workload await-rest "$image"
    refill "$own" 131072
    fs_unmount
}
