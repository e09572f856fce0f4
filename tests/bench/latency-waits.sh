# shellcheck shell=bash disable=SC2016,SC2034,SC2153,SC2154
# Latency cases: a reader beside creates, a slow host and large deletions; and a mount at rest.

case_creates() {
    creates_on tmpfs "$scratch/image"
    creates_on disk "$image"
}

# creates_on PLACE IMAGE
creates_on() {
    local image=$2 files passed stored
    files=$(shrunk 400000)
    scene="$(grouped "$files") creates, image on $1"
    fs_create "$files"
    probe_create "$(shrunk 64)"
    fs_remount
    passed=$(daemon_io wchar) stored=$(daemon_io write_bytes)
    probe_start 200
    workload -n "$files" time-creates
    finding "median create, µs" "${reply[1]}"
    finding "99.9th percentile of creates, µs" "${reply[2]}"
    finding "worst create, ms" "${reply[3]} / 1000"
    probe_stop
    finding "median read, µs" "${reply[1]}"
    finding "99.9th percentile of reads, µs" "${reply[2]}"
    finding "bytes in write calls per create" "($(daemon_io wchar) - $passed) / $files"
    # The kernel does not count write_bytes on tmpfs.
    [[ $1 != disk ]] ||
        finding "bytes to storage per create" "($(daemon_io write_bytes) - $stored) / $files"
    fs_unmount
}

# Starts once the timed commit that follows the last change is over. Once is enough.
case_idle() {
    local cpu passed
    ((round == 1)) || return 0
    scene="left alone for 20 seconds"
    fs_create 1000
    workload -n 1000 write-small
    step sleep 7
    cpu=$(daemon_cpu_microseconds) passed=$(daemon_io wchar)
    step sleep 20
    finding "daemon's CPU time, µs" "$(daemon_cpu_microseconds) - $cpu"
    finding "bytes written" "$(daemon_io wchar) - $passed"
    fs_unmount
}

# remount_on_slow_host SETTING: slow_host.c lists the settings.
remount_on_slow_host() {
    local daemon_environment=("LD_PRELOAD=$SLOW_HOST" "$1")
    fs_remount
}

case_slow_flush() {
    scene="32 processes in fsync while a flush takes 0.5 s"
    fs_create 32
    probe_create
    remount_on_slow_host "SLOW_HOST_FLUSHED=$scratch/flushed"
    # A commit that the slow host sees, for the count to start from.
    step touch "$dir"
    step sync "$dir"
    probe_start
    workload -n 32 -t "$(shrunk 5)" fsync-together "$scratch/flushed"
    ((reply[2] > 0)) || die "the daemon's flushes did not pass through $SLOW_HOST"
    finding "fsyncs/s" "${reply[0]}"
    finding "worst fsync, s" "${reply[1]}"
    finding "most commits that one fsync waited for" "${reply[2]}"
    probe_stop
    fs_unmount
}

case_slow_read() {
    local mark="slow to read"
    fs_create 3
    probe_create
    step bash -e -c 'printf "%-4096s" "$1" | tee "$2/first" >"$2/second"' bench "$mark" "$dir"
    remount_on_slow_host "SLOW_HOST_MARK=$mark"
    scene="one read of the host takes 1 s"
    read_slowly 'cat "$1/first" >/dev/null'
    # A writer that queues for a lock keeps later readers out of it.
    scene+=", and a writer comes meanwhile"
    read_slowly 'cat "$1/second" >/dev/null & sleep 0.2; echo >"$1/new"; wait $!'
    fs_unmount
}

# read_slowly SCRIPT
read_slowly() {
    probe_start
    timed_script 1 "$1" "$dir"
    [[ ${reply[1]} != 0.* ]] || die "the daemon's reads did not pass through $SLOW_HOST"
    finding "the slow read, s" "${reply[1]}"
    probe_stop
}

# Space at the image's end is cut off, and space in its middle is punched out.
case_big_file() {
    big_file "at the image's end"
    big_file "in the image's middle"
}

# big_file WHERE
big_file() {
    local mib started
    mib=$(shrunk 3072)
    fs_create 2
    probe_create
    scene="writing $(grouped "$mib") MiB $1"
    probe_start
    workload -n "$mib" write-direct
    finding "MiB/s" "${reply[0]} / ${reply[1]}"
    probe_stop
    if [[ $1 == *middle ]]; then dir=$mnt workload write; fi
    fs_remount

    scene="deleting them $1"
    probe_start
    started=$EPOCHREALTIME
    step rm "$dir/large"
    await_image_below $((3 + mib / 32)) 40
    finding "time until the host has the space back, s" "$EPOCHREALTIME - $started"
    step sleep 2
    probe_stop
    fs_unmount
}

# await_image_below MIB SECONDS
await_image_below() {
    local deadline=$((SECONDS + $2))
    while (($(image_bytes) > $1 << 20)); do
        ((SECONDS < deadline)) || die "the image still takes $(image_bytes) bytes after $2 seconds"
        step sleep 0.2
    done
}

case_many_extents() {
    local extents original=$disk_scratch/extents-$fs
    extents=$(shrunk 250000)
    if [[ ! -f $original ]]; then
        fs_create 2
        probe_create
        workload -n "$extents" write-extents
        fs_unmount
        mv "$image" "$original"
    fi
    probe_mib=1
    drop_extents "deleting" "" rm
    drop_extents "truncating" "" truncate -s 0
    drop_extents "deleting" " in a snapshot" rm
    drop_extents "truncating" " in a snapshot" truncate -s 0
}

# drop_extents DOING IN_SNAPSHOT COMMAND...
drop_extents() {
    scene="$1 a file of $(grouped "$extents") extents$2, cache=16M"
    step cp "$original" "$image"
    step sync "$image"
    fs_mount cache=16M
    [[ -z $2 ]] || step "$(program btreefsctl)" snapshot create "$mnt" kept
    probe_start
    step "${@:3}" "$dir/large"
    workload await-rest "$image"
    probe_stop
    finding "daemon's peak memory, MiB" "$(daemon_peak_bytes) / 2^20"
    step stat -f -c '%b %f %S' "$mnt"
    finding "in use afterwards, MiB" "(${reply[0]} - ${reply[1]}) * ${reply[2]} / 2^20"
    fs_unmount
}
