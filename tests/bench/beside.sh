#!/bin/bash
# `make bench-beside`: a writer beside idle readers, and a branch against its base. settings.sh lists
# the variables.
# shellcheck source-path=SCRIPTDIR disable=SC2016
set -euo pipefail
source "$(dirname "$0")/settings.sh"
source "$here/harness.sh"
source "$here/filesystems.sh"

fs=btreefs ctl=$BTREEFS_BIN/btreefsctl

program() {
    echo "$BTREEFS_BIN/$1"
}

# record SUBJECT CASE: the rate of the last workload, and the daemon's processor time.
record() {
    results_add "$1" "$2" rate "$(awk "BEGIN { print ${reply[0]} / ${reply[1]} }")"
    results_add "$1" "$2" cpu "${reply[2]}"
}

# A reader that has opened the last commit, and whose output nobody takes until this shell ends.
start_reader() {
    local pipe
    exec {pipe}< <(exec "$ctl" cat "$image" idle)
    read -r -N 1 -u "$pipe" _
}

# write_beside READERS: each is at a commit of its own, and holds the files that are then changed.
write_beside() {
    local i files mib
    files=$(shrunk 20000) mib=$(shrunk 256)
    fs_create 0
    step bash -c 'seq 500000 >"$1"' bench "$mnt/idle"
    workload -n "$files" write-small
    workload -n "$mib" write
    for ((i = 0; i < 16; i++)); do
        workload -e $((files + i)) -n 1 fsync
        ((i >= $1)) || start_reader
    done
    files=$((files + 16))
    workload -e "$mib" -n "$files" random-write
    record "readers$1" overwrite
    workload -e "$files" -n "$files" write-small
    record "readers$1" small
    workload -e $((2 * files)) -n $((files / 4)) fsync
    record "readers$1" fsync
    workload -e "$files" -n "$files" unlink
    record "readers$1" unlink
    step mkdir "$mnt/second"
    dir=$mnt/second workload -n "$mib" write
    record "readers$1" large
    (($1 == 0)) || step bash -c '"$1" info "$2" | grep "^held by readers: *[1-9]"' bench "$ctl" "$mnt"
    fs_unmount
}

# make_base FILES MIB
make_base() {
    fs_create 0
    workload -n "$1" write-small
    workload -n "$2" write
    step "$ctl" snapshot create "$mnt" origin
    fs_unmount
    mv "$image" "$scratch/base-$1"
}

# time_branch FILES
time_branch() {
    rm -f "$scratch/branch"
    dir=$scratch workload command "$ctl" branch "$scratch/base-$1" origin "$scratch/branch"
    results_add "files$1" branch seconds "${reply[1]}"
    results_add "files$1" branch bytes "$(stat -c %s "$scratch/branch")"
}

# read_through SUBJECT IMAGE
read_through() {
    local image=$2
    fs_mount ro
    workload -e "$many" -n "$(shrunk 30000)" read-small
    record "$1" small
    workload -n "$large" read
    record "$1" large
    fs_unmount
}

# measure_change COMPRESSION: how much a branch grows when 4 KiB of a large file change.
measure_change() {
    local image=$scratch/changed before
    step bash -c 'cd "$1"; rm -f text changed; "$2" --compress "$3" text
        seq 10000000 | "$4" put text - file; "$4" snapshot create text origin
        "$4" branch text origin changed' bench "$scratch" "$(program mkbtreefs)" "$1" "$ctl"
    used_bytes "$image"
    before=${reply[0]}
    fs_mount
    step dd if=/dev/urandom of="$mnt/file" bs=4K count=1 seek=9999 conv=notrunc status=none
    fs_unmount
    used_bytes "$image"
    results_add "$1" change bytes $((reply[0] - before))
}

harness_start
results_start beside subject case metric value
sed -i 's/ with .*lowntfs-3g.*/./; s/^# Images on \([^,]*\),.*/# Images on \1./' "$results"
results_note "Medians of $ROUNDS."
many=$(shrunk 100000) large=$(shrunk 512)
for ((round = 1; round <= ROUNDS; round++)); do
    for readers in 0 16; do trial write_beside $((round % 2 ? readers : 16 - readers)); done
done
trial make_base 10 1
trial make_base "$many" "$large"
for ((round = 1; round <= ROUNDS; round++)); do
    for files in 10 "$many"; do time_branch "$files"; done
    trial read_through base "$scratch/base-$many"
    trial read_through branch "$scratch/branch"
done
for compression in none zstd; do trial measure_change "$compression"; done
results_keep
awk -v many="$many" -f "$here/stats.awk" -f "$here/beside.awk" "$results" | tee "$RESULTS/beside.md"
((failures == 0)) || die "$failures of the trials failed"
