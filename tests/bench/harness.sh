# shellcheck shell=bash disable=SC2034,SC2153,SC2154
# What the drivers share: scratch space, deadlines, and cleaning up however they end.

die() {
    echo "bench: $*" >&2
    exit 1
}

note() {
    echo "  $*" >&2
}

# among WORD LIST
among() {
    [[ " $2 " == *" $1 "* ]]
}

# check_words VARIABLE ALLOWED
check_words() {
    local word
    for word in ${!1}; do
        among "$word" "$2" || die "$1: '$word' is unknown; choose from: $2"
    done
}

check_settings() {
    local name
    for name in ROUNDS SHRINK SAMPLE TIMEOUT FILES PEER_FILES HELD; do
        [[ ${!name} =~ ^[1-9][0-9]*$ ]] || die "$name: '${!name}' is not a whole number above 0"
    done
    [[ $LIMIT =~ ^[0-9]+$ ]] || die "LIMIT: '$LIMIT' is not a whole number of seconds"
    check_words FS "$all_filesystems"
    check_words NAMES "random ordered"
    check_words PACKS "$all_packs"
    check_words SHARING "$all_sharing"
    check_words PARTS "$all_parts"
    check_words CASES "$all_cases"
    ((EUID == 0)) || die "mounting the peers needs root; run it with sudo"
}

need() {
    local program
    for program; do
        command -v "$program" >/dev/null || die "$program is missing; run 'make deps bench'"
    done
}

# shrunk SIZE: SIZE divided by $shrink, but at least 1.
shrunk() {
    echo $(($1 > shrink ? $1 / shrink : 1))
}

smaller() {
    echo $(($1 < $2 ? $1 : $2))
}

larger() {
    echo $(($1 > $2 ? $1 : $2))
}

harness_start() {
    check_settings
    scratch='' disk_scratch='' trial_pid='' step_pid='' daemon='' probe='' failures=0
    shrink=$SHRINK naming=() daemon_environment=()
    [[ $NAMES == random ]] || naming=(-o)
    trap harness_end EXIT
    trap 'exit 130' INT TERM HUP PIPE
    mkdir -p "$RESULTS/history" "$DISK"
    scratch=$(mktemp -d "$(realpath "$TMPFS")/btreefs-bench.XXXXXX")
    disk_scratch=$(mktemp -d "$(realpath "$DISK")/btreefs-bench.XXXXXX")
    mnt=$scratch/mnt dir=$scratch/mnt/files image=$scratch/image
    mkdir "$mnt"
}

harness_end() {
    trap '' INT TERM HUP PIPE
    stop "$trial_pid"
    stop "$step_pid"
    rm -rf --one-file-system ${scratch:+"$scratch"} ${disk_scratch:+"$disk_scratch"}
}

# stop PID: ends a child of this shell, if there is one.
stop() {
    [[ -z $1 ]] || { kill "$1" && wait "$1"; } 2>/dev/null || true
}

# trial COMMAND...: runs a series of steps that may mount things. If one fails, the series is
# abandoned and cleaned up, and the run goes on with the next.
trial() {
    (
        trap trial_end EXIT
        trap 'exit 130' TERM HUP PIPE
        "$@"
    ) &
    trial_pid=$!
    if ! wait "$trial_pid"; then
        note "FAILED: $*"
        results_note "FAILED: $*"
        failures=$((failures + 1))
    fi
    trial_pid=
}

# The daemon goes first: a process that waits for its answer cannot be killed until then.
trial_end() {
    trap '' TERM HUP PIPE
    [[ -z $daemon ]] || { kill -KILL "$daemon" && wait "$daemon"; } 2>/dev/null || true
    stop "$step_pid"
    stop "$probe"
    if grep -qF "/${scratch##*/}/mnt " /proc/self/mounts; then
        timeout -k 5 60 umount --lazy --no-canonicalize "$mnt" || true
    fi
    rm -f "$scratch/image" "$disk_scratch/image"
}

# step COMMAND...: runs it with a deadline, and puts the words of its first line in $reply. It runs
# in the background so that signals are handled meanwhile.
step() {
    step_start "$@"
    step_wait "$*"
}

step_start() {
    timeout -k 5 "$TIMEOUT" "$@" >"$scratch/reply" &
    step_pid=$!
}

step_wait() {
    local status=0
    wait "$step_pid" || status=$?
    step_pid=
    ((status != 124 && status != 137)) || die "no end after $TIMEOUT seconds: $1"
    ((status == 0)) || die "failed: $1"
    read -ra reply <"$scratch/reply" || true
}

# workload ARGUMENTS...: a step of the workload program in $dir.
workload() {
    step "$WORKLOAD" -d "$dir" -p "${daemon:-0}" "${naming[@]}" "$@"
}

# timed_script COUNT SCRIPT ARGUMENTS...: times a shell script as COUNT operations.
timed_script() {
    workload -n "$1" command bash -e -o pipefail -c "$2" bench "${@:3}"
}

# source_tar N: sets $tar to an uncompressed tar on tmpfs of one in N of the source tree's
# directories, with its digest in $tar.digest. Both are cached between runs.
source_tar() {
    local source=$TARBALL cached
    [[ -n $source ]] || source=$(printf '%s\n' /usr/src/linux-source-*.tar.xz | sort -V | tail -n 1)
    [[ -f $source ]] || die "$source is missing; run 'make deps bench', or set TARBALL"
    cached=$CACHE/${source##*/}-$(stat -Lc %s-%Y "$source")-$1
    if [[ ! -f $cached.digest ]]; then
        note "preparing 1/$1 of $source"
        mkdir -p "${cached%/*}"
        "$WORKLOAD" -n "$1" sample-tar <"$source" >"$cached"
        "$WORKLOAD" digest-tar <"$cached" >"$scratch/digest"
        [[ $(<"$scratch/digest") != "0 "* ]] || die "1/$1 of $source holds no file; lower SHRINK"
        mv "$scratch/digest" "$cached.digest"
    fi
    tar=$scratch/source-$1.tar
    cp "$cached" "$tar"
    cp "$cached.digest" "$tar.digest"
}

# results_start NAME COLUMNS...: begins $RESULTS/NAME.tsv with the conditions of the run.
results_start() {
    results=$RESULTS/$1.tsv
    {
        echo "# $(date -u '+%F %R UTC'), Linux $(uname -r), $(nproc) cores," \
            "load $(cut -d ' ' -f 1 /proc/loadavg) at the start."
        echo "# btreefs $(git -C "$here" describe --always --dirty 2>/dev/null || echo release)" \
            "with ${OPTIONS:-its defaults}; lowntfs-3g with $NTFS_OPTIONS; $NAMES names."
        echo "# Images on $(findmnt -no FSTYPE -T "$scratch" | tail -n 1)," \
            "or on $(findmnt -no FSTYPE -T "$disk_scratch" | tail -n 1) where it says disk."
        ((SHRINK == 1)) || echo "# A trial at 1/$SHRINK of every size."
    } >"$results"
    results_add "${@:2}"
    ticks_at_start=$(head -n 1 /proc/stat)
}

results_note() {
    echo "# $*" >>"$results"
}

results_add() {
    local IFS=$'\t'
    echo "$*" >>"$results"
}

results_keep() {
    results_note "$(head -n 1 /proc/stat | awk -v start="$ticks_at_start" '{
        split(start, before)
        for (i = 2; i <= 9; i++) total += $i - before[i]
        printf "The hypervisor withheld %.0f%% of the time.", 100 * ($9 - before[9]) / total }')"
    cp "$results" "$RESULTS/history/$(date -u +%Y%m%d-%H%M%S)-${results##*/}"
}
