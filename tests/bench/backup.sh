#!/bin/bash
# `make bench-backup`: send and receive, against rsync and against export and import. settings.sh
# lists the variables.
# shellcheck source-path=SCRIPTDIR disable=SC2016
set -euo pipefail
source "$(dirname "$0")/settings.sh"
source "$here/harness.sh"
source "$here/peers.sh"
source "$here/filesystems.sh"
PATH=$BTREEFS_BIN:$PATH

# measure TOOL INPUT SCRIPT: runs the script in $dir.
measure() {
    timed_script 1 "cd \"\$1\"; $3" "$dir"
    results_add "$1" "$2" seconds "${reply[1]}"
    note "$(printf 'round %s  %-8s %-8s %s s' "$round" "$1" "$2" "${reply[1]}")"
}

# prepare SCRIPT ARGUMENTS...: the same, without timing it.
prepare() {
    step bash -e -o pipefail -c "cd \"\$0\"; $1" "$dir" "${@:2}"
}

# Ten small files change among many, in directories of 1,000. Trees and images lie on one ext4.
backup_changes() {
    local directories
    directories=$(shrunk 1000) fs=ext4
    results_add source changes files $((directories * 1000))
    fs_create $((directories * 2000))
    prepare 'for tree in tree copy; do
            seq -f "$tree/%g" "$1" | xargs mkdir -p
            for directory in "$tree"/*; do (cd "$directory"; touch -d @1 {1..1000} .); done &
        done; wait
        mkbtreefs --compress zstd --from tree tree.img; btreefsctl snapshot create tree.img 0
        btreefsctl send tree.img 0 | btreefsctl receive copy.img; sync -f .' "$directories"
    for ((round = 1; round <= ROUNDS; round++)); do
        prepare 'for i in {1..10}; do
                path=$((i * 7919 * $2 % $1 + 1))/$((i * 97))
                head -c 3000 /dev/urandom | base64 >"tree/$path"
                btreefsctl put tree.img "tree/$path" "$path"
            done' "$directories" "$round"
        measure send changes "btreefsctl snapshot create tree.img $round
            btreefsctl send --since $((round - 1)) tree.img $round | btreefsctl receive copy.img"
        measure rsync changes 'rsync -a --delete tree/ copy'
        prepare 'btreefsctl send --since $(($1 - 1)) tree.img "$1" | wc -c' "$round"
        results_add send changes bytes "${reply[0]}"
    done
    prepare 'btreefsck copy.img; btreefsctl cat copy.img $((7919 % $1 + 1))/97 |
        cmp - copy/$((7919 % $1 + 1))/97' "$directories"
    fs_unmount
}

# backup_whole COMPRESSION: the source tree, into a new image.
backup_whole() {
    local dir=$scratch
    prepare 'mkbtreefs -f --compress "$1" --from "$2" tree.img
        btreefsctl snapshot create tree.img all; btreefsctl send tree.img all | wc -c' "$1" "$tar"
    results_add send "$1" bytes "${reply[0]}"
    results_add source "$1" bytes "$(stat -c %s "$dir/tree.img")"
    for ((round = 1; round <= ROUNDS; round++)); do
        measure export "$1" "btreefsctl export tree.img - | mkbtreefs --compress $1 --from - copy.img"
        rm "$dir/copy.img"
        measure send "$1" 'btreefsctl send tree.img all | btreefsctl receive copy.img'
        results_add copy "$1" bytes "$(stat -c %s "$dir/copy.img")"
        rm "$dir/copy.img"
    done
    prepare 'btreefsctl mv tree.img "$(btreefsctl ls tree.img | sed -n 1p)" renamed
        btreefsctl snapshot create tree.img renamed
        btreefsctl send --since all tree.img renamed | wc -c'
    results_add rename "$1" bytes "${reply[0]}"
}

harness_start
check_words BACKUPS "changes none zstd"
need rsync mke2fs
results_start backup tool input metric value
sed -i 's/ with .*lowntfs-3g.*/./' "$results"
results_note "Medians of $ROUNDS."
if among changes "$BACKUPS"; then trial backup_changes; fi
for compression in none zstd; do
    among "$compression" "$BACKUPS" || continue
    [[ -v tar ]] || source_tar "$SHRINK"
    trial backup_whole "$compression"
done
results_keep
awk -f "$here/stats.awk" -f "$here/backup.awk" "$results" | tee "$RESULTS/backup.md"
((failures == 0)) || die "$failures of the trials failed"
