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
source "$here/peers.sh"
source "$here/filesystems.sh"

readonly FUSE2FS_SHRINK=20
readonly groups=(directory noperm small tree large fsync)
declare -rA rows_of=(
    [directory]="create round-trip stat missing names list ls ls-noxattr unlink"
    [noperm]="create-noperm"
    [small]="write-small read-small"
    [tree]="unpack find ls-tree du tar"
    [large]="write read random-read random-write"
    [fsync]="fsync"
)
declare -A option_of

# Sets $all_rows, and $option_of to the mount option of each row that has one.
read_rows() {
    local row option
    all_rows=
    while IFS=$'\t' read -r row _ option _; do
        all_rows+="$row "
        [[ $option == - ]] || option_of[$row]=$option
    done < <(grep -v '^#' "$here/rows.tsv")
}

# wanted ROWS...: whether any of them is to be measured on $fs.
wanted() {
    local row
    for row; do
        among "$row" "$ROWS" || continue
        if is_btreefs || [[ -z ${option_of[$row]:-} ]]; then return 0; fi
    done
    return 1
}

# remount_for ROW: with the row's option, unless the baseline is too old to have it.
remount_for() {
    local option=${option_of[$1]:-}
    if [[ -n $option && $fs == baseline && $("$(program btreefs)" --help) != *"$option"* ]]; then
        ((round > 1)) || results_note "The baseline has no -o $option, and runs that row without."
        option=
    fi
    fs_remount "$option"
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

# cold_listing ROW FILES COMMAND...: a command that is given $dir, and prints a line for each file.
cold_listing() {
    wanted "$1" || return 0
    remount_for "$1"
    timed_script "$2" '"${@:2}" >"$1"' "$scratch/listing" "${@:3}" "$dir"
    (($(wc -l <"$scratch/listing") >= $2)) || die "${*:3} listed fewer than $2 files"
    record "$1" "$2"
}

group_directory() {
    local files row
    files=$(shrunk 100000)
    populate create "$files"
    for row in round-trip stat missing list; do cold "$row" "$files" "$files"; done
    cold_listing names "$files" ls -U
    cold_listing ls "$files" ls -l
    cold_listing ls-noxattr "$files" ls -l
    cold unlink "$files" "$files"
}

group_noperm() {
    local files
    files=$(shrunk 100000)
    fs_create "$files"
    remount_for create-noperm
    workload -n "$files" create
    record create-noperm "$files"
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
    cold_listing find "$files" find
    cold_listing ls-tree "$files" ls -lRA
    cold_listing du "$files" du -a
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

read_rows
ROWS=${ROWS:-$all_rows}
check_words ROWS "$all_rows"
harness_start
results_start compare row filesystem round size 'done' seconds daemon_cpu_seconds
peers_choose btreefs ntfs-3g fuse2fs ext4
need_filesystems "${filesystems[@]}"
# shellcheck disable=SC2086
if fs=btreefs wanted ${rows_of[tree]}; then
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
    peers_rotate
done
results_keep
"$here/report.sh" compare
((failures == 0)) || die "$failures of the trials failed"
