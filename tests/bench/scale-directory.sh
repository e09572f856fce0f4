# shellcheck shell=bash disable=SC2016,SC2034,SC2153,SC2154
# One directory, grown once and measured at each power of ten.

readonly STRETCH=100000

part_directory() {
    for fs in $FS; do
        case $fs in
        btreefs)
            need /usr/bin/time
            trial grow_and_measure "$fs" "$(shrunk "$FILES")"
            ;;
        ntfs-3g | ext4)
            need_filesystems "$fs"
            trial grow_and_measure "$fs" "$(shrunk "$(smaller "$FILES" "$PEER_FILES")")"
            ;;
        esac
    done
}

# grow_and_measure FILESYSTEM FILES
grow_and_measure() {
    local files=0 size power
    fs_create "$2"
    fs_unmount
    for ((power = 1000; files < $2; power *= 10)); do
        size=$(smaller "$power" "$2")
        grow_directory "$files" "$size"
        files=$size
        for ((round = 1; round <= ROUNDS; round++)); do measure_cold "$files"; done
        [[ $fs != btreefs ]] || measure_fsck "$files"
    done
}

# grow_directory FROM TO: times the last stretch, which shares a mount with the creates before it.
grow_directory() {
    local files=$1 batch stretch
    while ((files < $2)); do
        batch=$((($2 - files - 1) % HELD + 1))
        stretch=$((files + batch == $2 ? $(smaller "$batch" "$STRETCH") : 0))
        fs_mount
        workload -e "$files" -n $((batch - stretch)) create
        files=$((files + batch))
        if ((stretch)); then
            workload -e $((files - stretch)) -n "$stretch" create
            record_rate "$fs" "$2" creates_per_second
        fi
        record_memory "$2" "$batch"
        fs_unmount
    done
}

# measure_cold FILES
measure_cold() {
    local lookups
    lookups=$(smaller "$1" "$STRETCH")
    fs_mount
    [[ -z $daemon ]] || record "$fs" "$1" mount_microseconds "$mount_microseconds"
    workload first-entry
    record "$fs" "$1" first_entry_seconds "${reply[1]}"
    fs_remount
    workload -e "$1" -n "$lookups" stat
    record_rate "$fs" "$1" stats_per_second
    record_memory "$1" "$lookups"
    fs_unmount
}

# measure_fsck FILES
measure_fsck() {
    local seconds kib
    timed_script 1 'out=$(/usr/bin/time -f %M -o "$1/rss" "$2" "$3") || { echo "$out"; false; }' \
        "$scratch" "$BTREEFS_BIN/btreefsck" "$image"
    seconds=${reply[1]} kib=$(<"$scratch/rss")
    record "$fs" "$1" fsck_seconds "$seconds"
    record "$fs" "$1" fsck_rss_bytes $((kib * 1024))
    record "$fs" "$1" image_bytes "$(image_bytes)"
}

# record_memory FILES TOUCHED: the daemon's peak memory in this mount. The kernel holds the inodes
# that the mount has touched, unless its count for all FUSE mounts is lower.
record_memory() {
    [[ $fs == btreefs ]] || return 0
    local held
    held=$(awk '$1 == "fuse_inode" { print $2 }' /proc/slabinfo 2>/dev/null || true)
    held=$(smaller "$2" "${held:-$2}")
    record "$fs" "$1" inodes_held "$held"
    record "$fs" "$1" rss_bytes "$(daemon_peak_bytes)"
}
