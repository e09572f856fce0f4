# shellcheck shell=bash disable=SC2034,SC2153,SC2154
# Latency under sustained creates, with the image on tmpfs and on disk.

part_latency() {
    for ((round = 1; round <= ROUNDS; round++)); do
        trial measure_latency tmpfs "$scratch/image"
        trial measure_latency disk "$disk_scratch/image"
    done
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
