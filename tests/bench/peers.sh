# shellcheck shell=bash disable=SC2034,SC2153,SC2154
# Who takes part, and in what order. The peer "baseline" is btreefs as of commit $BASELINE.

# peers_choose FILESYSTEM...: sets $filesystems to those of them that FS asks for, and the baseline
# if there is one. Call it after results_start.
peers_choose() {
    local fs
    filesystems=()
    for fs; do
        if among "$fs" "$FS"; then filesystems+=("$fs"); fi
        if [[ $fs == btreefs && -n $BASELINE ]]; then filesystems+=(baseline); fi
    done
    ((${#filesystems[@]})) || die "FS: '$FS' has none of those that this benchmark runs: $*"
    [[ -z $BASELINE ]] || baseline_build
}

# Called after each round, so that nobody always goes first.
peers_rotate() {
    filesystems=("${filesystems[@]:1}" "${filesystems[0]}")
}

# Whether $fs is btreefs, of either age.
is_btreefs() {
    [[ $fs == btreefs || $fs == baseline ]]
}

# program NAME: the path of one of btreefs's programs, of the age that $fs has.
program() {
    if [[ $fs == baseline ]]; then echo "$baseline/build/bin/$1"; else echo "$BTREEFS_BIN/$1"; fi
}

# Sets $baseline to a built copy of the commit. CC and CFLAGS reach its make in the environment.
baseline_build() {
    local repository=${here%/tests/bench} commit
    commit=$(git -C "$repository" rev-parse --quiet --verify --short=12 "$BASELINE^{commit}") ||
        die "BASELINE: '$BASELINE' is not a commit in $repository"
    baseline=$CACHE/baseline-$commit
    if [[ ! -f $baseline/built ]]; then
        note "building $commit in $baseline"
        rm -rf "$baseline"
        mkdir -p "$baseline"
        git -C "$repository" archive "$commit" | tar -xf - -C "$baseline"
        MAKEFLAGS='' make -C "$baseline" -j"$(nproc)" BUILD=build all >"$baseline/log" 2>&1 ||
            die "BASELINE: $commit does not build; see $baseline/log"
        touch "$baseline/built"
    fi
    results_note "The baseline is btreefs ${commit:0:7}."
}
