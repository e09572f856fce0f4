# shellcheck shell=bash disable=SC2016,SC2034,SC2153,SC2154
# What one user of a mount suffers from the work of another, and what an image is like when full.
# Each case is a function case_NAME in a file latency-*.sh. It names its situation in $scene, and
# files what it finds with `finding`. Images are on disk unless the scene says otherwise.

readonly PROBE_PAUSE_MICROSECONDS=2000

part_latency() {
    local name filesystems
    peers_choose btreefs
    for ((round = 1; round <= ROUNDS; round++)); do
        for name in $CASES; do
            for fs in "${filesystems[@]}"; do trial run_case "$name" "$fs"; done
        done
        peers_rotate
    done
}

# run_case NAME FILESYSTEM
run_case() {
    local image=$disk_scratch/image scene
    "case_${1//-/_}"
}

# finding MEASURE EXPRESSION
finding() {
    local value
    value=$(awk "BEGIN { printf \"%.3f\", $2 }")
    results_add "$fs" "$scene" "$1" "$value"
    note "$(printf 'round %s  %-8s %s: %s: %s' "$round" "$fs" "$scene" "$1" "$value")"
}

# probe_create [MIB]: makes the file that the probe reads, in a directory of its own.
probe_create() {
    probe_mib=${1:-1}
    step mkdir "$mnt/probe"
    dir=$mnt/probe workload -n "$probe_mib" write
}

# probe_start [PAUSE_MICROSECONDS]: starts the reader that has nothing to do with the case's work.
probe_start() {
    : >"$scratch/probe"
    "$WORKLOAD" -d "$mnt/probe" -e "$probe_mib" -n "${1:-$PROBE_PAUSE_MICROSECONDS}" probe \
        >"$scratch/probe" &
    probe=$!
    step bash -c 'until [[ -s $1 ]]; do kill -0 "$2" || exit; sleep 0.02; done' \
        bench "$scratch/probe" "$probe"
}

# probe_stop: files its worst wait, and leaves the words of its report in $reply.
probe_stop() {
    kill "$probe"
    step tail --pid="$probe" --sleep-interval=0.01 -n 0 -f /dev/null
    wait "$probe" || die "the probe failed"
    probe=
    step tail -n 1 "$scratch/probe"
    finding "reader's worst wait, ms" "${reply[3]} / 1000"
}

daemon_io() {
    awk -v field="$1:" '$1 == field { print $2 }' "/proc/$daemon/io"
}

daemon_cpu_microseconds() {
    awk '{ total += $1 } END { printf "%.0f\n", total / 1000 }' "/proc/$daemon/task/"*/schedstat
}

# grouped NUMBER: with commas, as the tables have it.
grouped() {
    sed -E ':again; s/([0-9])([0-9]{3})(,|$)/\1,\2\3/; t again' <<<"$1"
}
