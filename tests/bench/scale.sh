#!/bin/bash
# `make bench-scale`: how btreefs behaves when things are large. settings.sh lists the variables,
# and each part is in scale-PART.sh.
# shellcheck source-path=SCRIPTDIR
set -euo pipefail
source "$(dirname "$0")/settings.sh"
source "$here/harness.sh"
source "$here/peers.sh"
source "$here/filesystems.sh"
source "$here/scale-directory.sh"
source "$here/scale-compressed.sh"
source "$here/scale-latency.sh"
source "$here/latency-waits.sh"
source "$here/latency-space.sh"
source "$here/latency-compression.sh"
source "$here/scale-snapshots.sh"

# record SUBJECT SIZE METRIC VALUE
record() {
    results_add "$@"
    note "$(printf '%-14s %9s  %-20s %s' "$@")"
}

# record_rate SUBJECT SIZE METRIC: files the workload's last reply as operations per second.
record_rate() {
    record "$@" "$(awk "BEGIN { printf \"%.1f\", ${reply[0]} / ${reply[1]} }")"
}

harness_start
for part in $PARTS; do
    results_start "$part" subject size metric value
    fs=btreefs
    "part_$part"
    results_keep
done
# shellcheck disable=SC2086
"$here/report.sh" $PARTS
((failures == 0)) || die "$failures of the trials failed"
