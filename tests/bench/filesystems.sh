# shellcheck shell=bash disable=SC2016,SC2034,SC2153,SC2154
# Making, mounting and unmounting $image as filesystem $fs, at $mnt.

need_filesystems() {
    local fs
    for fs; do
        case $fs in
        ntfs-3g) need mkntfs lowntfs-3g ;;
        fuse2fs) need mke2fs fuse2fs ;;
        ext4) need mke2fs ;;
        esac
    done
}

# fs_create FILES [MKBTREEFS_OPTIONS...]: mounts a new image that has room for so many files, with
# an empty $dir. The peers' images are sparse.
fs_create() {
    local size=$((8 + $1 / 250000))G
    rm -f "$image"
    case $fs in
    btreefs | baseline) step "$(program mkbtreefs)" "${@:2}" "$image" ;;
    ntfs-3g)
        # Even with -q it warns that a file is not a disk, so its words are shown only on failure.
        truncate -s "$size" "$image"
        step bash -c 'out=$("$@" 2>&1) || ! echo "$out" >&2' bench mkntfs -qfF "$image"
        ;;
    fuse2fs | ext4)
        truncate -s "$size" "$image"
        step mke2fs -q -t ext4 -O large_dir -N $(($1 + 500000)) "$image"
        ;;
    esac
    fs_mount
    step mkdir "$dir"
}

# fs_mount [BTREEFS_OPTIONS]
fs_mount() {
    local options=$OPTIONS${OPTIONS:+${1:+,}}${1:-}
    case $fs in
    btreefs | baseline)
        # Only when needed: env would add its own start to the time that a mount takes.
        daemon_start ${daemon_environment:+env "${daemon_environment[@]}"} "$(program btreefs)" \
            -f ${options:+-o "$options"} "$image" "$mnt"
        ;;
    ntfs-3g) daemon_start lowntfs-3g -o "$NTFS_OPTIONS,no_detach" "$image" "$mnt" ;;
    fuse2fs) daemon_start fuse2fs "$image" "$mnt" -f ;;
    squashfuse*) daemon_start "$fs" -f "$image" "$mnt" ;;
    # The loop device goes away with the mount. noinit_itable keeps ext4 from working in the
    # background on a new image.
    ext4) step mount -t ext4 -o loop,noinit_itable "$image" "$mnt" ;;
    esac
}

# daemon_start COMMAND...: sets $daemon, and $mount_microseconds to the time until it answered.
# Daemons stay in the foreground, as children whose CPU time can be read and whose end awaited.
daemon_start() {
    local started
    step_start "$WORKLOAD" -d "$mnt" await-mount
    sleep 0.03 # Keeps the watcher's own start out of the time.
    started=${EPOCHREALTIME/./}
    "$@" >"$scratch/log" 2>&1 &
    daemon=$!
    while kill -0 "$step_pid" 2>/dev/null; do
        kill -0 "$daemon" 2>/dev/null || die "$1 did not mount: $(<"$scratch/log")"
        sleep 0.02
    done
    step_wait "mounting $fs"
    mount_microseconds=$((reply[0] - started))
}

# Unmounting does not wait for a daemon, which may still be writing the image.
fs_unmount() {
    local status=0
    step umount "$mnt"
    [[ -n $daemon ]] || return 0
    step tail --pid="$daemon" --sleep-interval=0.01 -f /dev/null
    wait "$daemon" || status=$?
    daemon=
    ((status == 0)) || die "$fs ended with status $status: $(<"$scratch/log")"
}

# fs_remount [BTREEFS_OPTIONS]: empties the daemon's caches, and the kernel's of this filesystem.
fs_remount() {
    fs_unmount
    fs_mount "$@"
}

# The space that $image takes on its host.
image_bytes() {
    echo $(($(stat -c '%b * %B' "$image")))
}

# used_bytes IMAGE_OR_MOUNT: a step whose reply is the space in use, as btreefs counts it.
used_bytes() {
    step bash -c '"$1" info --json "$2" | sed -nE "s/.*\"used_bytes\": ([0-9]+).*/\1/p"' bench \
        "$BTREEFS_BIN/btreefsctl" "$1"
}

daemon_peak_bytes() {
    echo $(($(awk '/^VmHWM/ { print $2 }' "/proc/$daemon/status") * 1024))
}
