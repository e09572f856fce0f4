#!/bin/bash
# `make bench`: the same workloads on btreefs and its peers. settings.sh lists the variables.
#
# Rows that need each other's files form a group, which starts on a new image. Every row after a
# group's first begins with a remount. The filesystems take turns at each group, in an order that
# rotates from round to round.
# shellcheck source-path=SCRIPTDIR disable=SC2016
set -euo pipefail
source "$(dirname "$0")/settings.sh"
source "$here/harness.sh"
source "$here/filesystems.sh"

readonly FUSE2FS_SHRINK=20
readonly groups=(directory small tree large fsync)
declare -rA rows_of=(
    [directory]="create round-trip stat missing list ls ls-noxattr unlink"
    [small]="write-small read-small"
    [tree]="unpack tar"
    [large]="write read random-read random-write"
    [fsync]="fsync"
)

# wanted ROWS...: whether any of them is to be measured on $fs.
wanted() {
    local row
    for row; do
        if among "$row" "$ROWS" && [[ $row != ls-noxattr || $fs == btreefs ]]; then return 0; fi
    done
    return 1
}

# record ROW SIZE: files the workload's last reply.
record() {
    wanted "$1" || return 0
    results_add "$1" "$fs" "$round" "$2" "${reply[@]}"
    note "$(printf 'round %s  %-8s %-13s %7s in %.2f s' "$round" "$fs" "$1" "${reply[@]:0:2}")"
}

# populate ROW COUNT: a group's first row, which runs to its end even if it is not wanted.
populate() {
    fs_create "$2"
    workload -n "$2" "$1"
    record "$1" "$2"
}

# cold ROW COUNT POPULATION
cold() {
    wanted "$1" || return 0
    fs_remount
    workload -n "$2" -e "$3" -t "$LIMIT" "$1"
    record "$1" "$2"
}

# cold_ls ROW FILES [BTREEFS_OPTIONS]
cold_ls() {
    wanted "$1" || return 0
    fs_remount "${3:-}"
    timed_script "$2" 'ls -l "$1" >"$2"' "$dir" "$scratch/listing"
    (($(grep -c '^-' "$scratch/listing") == $2)) || die "ls -l did not list $2 files"
    record "$1" "$2"
}

group_directory() {
    local files row
    files=$(shrunk 100000)
    populate create "$files"
    for row in round-trip stat missing list; do cold "$row" "$files" "$files"; done
    cold_ls ls "$files"
    cold_ls ls-noxattr "$files" noxattr
    cold unlink "$files" "$files"
}

group_small() {
    local files
    files=$(shrunk 50000)
    populate write-small "$files"
    cold read-small "$files" "$files"
}

group_tree() {
    local tar files
    tar=$scratch/source-$(larger "$SAMPLE" "$shrink").tar
    read -r files _ <"$tar.digest"
    fs_create "$files"
    timed_script "$files" 'tar -xf "$2" --no-same-owner -C "$1"; sync -f "$1"; sync "$1"' \
        "$dir" "$tar"
    record unpack "$files"
    wanted tar || return 0
    fs_remount
    timed_script "$files" 'tar -cf - -C "$1" . | "$2" digest-tar >"$3"' \
        "$dir" "$WORKLOAD" "$scratch/digest"
    cmp -s "$scratch/digest" "$tar.digest" || die "the tree differs from what was unpacked"
    record tar "$files"
}

group_large() {
    local mib blocks overwrites
    mib=$(shrunk 1024) blocks=$(shrunk 50000)
    populate write "$mib"
    cold read "$mib" "$mib"
    cold random-read "$blocks" "$mib"
    wanted random-write || return 0
    cold random-write "$blocks" "$mib"
    overwrites=${reply[0]}
    fs_remount
    workload -n "$overwrites" -e "$mib" check-overwrites
}

group_fsync() {
    local image=$disk_scratch/image files written
    files=$(shrunk 2000)
    fs_create "$files"
    step sync "$image"
    workload -n "$files" -t "$LIMIT" fsync
    record fsync "$files"
    written=${reply[0]}
    fs_remount
    workload -n "$written" -e "$written" read-small
}

# measure GROUP FILESYSTEM
measure() {
    [[ $2 != fuse2fs ]] || shrink=$((SHRINK * FUSE2FS_SHRINK))
    "group_$1"
    fs_unmount
}

all_rows=$(awk '!/^#/ { printf "%s ", $1 }' "$here/rows.tsv")
ROWS=${ROWS:-$all_rows}
check_words ROWS "$all_rows"
read -ra filesystems <<<"$FS"
harness_start
need_filesystems "${filesystems[@]}"
results_start compare row filesystem round size 'done' seconds daemon_cpu_seconds
if among unpack "$ROWS" || among tar "$ROWS"; then
    sample=$(larger "$SAMPLE" "$SHRINK")
    source_tar "$sample"
    ((sample == 1)) || results_note "The source tree is a sample: one directory in $sample."
    if among fuse2fs "$FS"; then source_tar "$(larger "$SAMPLE" $((SHRINK * FUSE2FS_SHRINK)))"; fi
fi

for ((round = 1; round <= ROUNDS; round++)); do
    for group in "${groups[@]}"; do
        for fs in "${filesystems[@]}"; do
            # shellcheck disable=SC2086
            if wanted ${rows_of[$group]}; then trial measure "$group" "$fs"; fi
        done
    done
    filesystems=("${filesystems[@]:1}" "${filesystems[0]}")
done
results_keep
"$here/report.sh" compare
((failures == 0)) || die "$failures of the trials failed"
