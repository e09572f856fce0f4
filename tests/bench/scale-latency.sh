# shellcheck shell=bash disable=SC2034,SC2153,SC2154
# Latency under sustained creates, with the image on tmpfs and on disk; and a mount at rest.

part_latency() {
    for ((round = 1; round <= ROUNDS; round++)); do
        trial measure_latency tmpfs "$scratch/image"
        trial measure_latency disk "$disk_scratch/image"
    done
    trial measure_idle
}

daemon_io() {
    awk -v field="$1:" '$1 == field { print $2 }' "/proc/$daemon/io"
}

# measure_latency PLACE IMAGE
measure_latency() {
    local image=$2 files mib passed stored metric i=0
    files=$(shrunk 400000) mib=$(shrunk 64)
    fs_create "$files"
    workload -n "$mib" write
    fs_remount
    passed=$(daemon_io wchar) stored=$(daemon_io write_bytes)
    workload -n "$files" -e "$mib" latency
    for metric in {create,read}_{count,median,p999,worst}; do
        record "$1" "$files" "$metric" "${reply[i++]}"
    done
    record "$1" "$files" passed_per_create $((($(daemon_io wchar) - passed) / files))
    # The kernel does not count write_bytes on tmpfs.
    [[ $1 != disk ]] ||
        record "$1" "$files" stored_per_create $((($(daemon_io write_bytes) - stored) / files))
    fs_unmount
}

daemon_cpu_microseconds() {
    awk '{ total += $1 } END { printf "%.0f\n", total / 1000 }' "/proc/$daemon/task/"*/schedstat
}

# Starts once the timed commit that follows the last change is over.
measure_idle() {
    local cpu passed
    fs_create 1000
    workload -n 1000 write-small
    step sleep 7
    cpu=$(daemon_cpu_microseconds) passed=$(daemon_io wchar)
    step sleep 20
    record idle 20 idle_cpu_microseconds $(($(daemon_cpu_microseconds) - cpu))
    record idle 20 idle_bytes $(($(daemon_io wchar) - passed))
    fs_unmount
}
