# shellcheck shell=bash
# Functions for the commands that tests run through shell.h.

# A script under test must not get these too.
unset BASH_ENV

# skip_test REASON: as in skip.h.
skip_test() {
    echo "$1" >"$BTREEFS_SKIP_FILE"
    exit 77
}

is_root() {
    [[ $BTREEFS_IS_ROOT ]]
}

skip_unless_root() {
    is_root || skip_test 'needs root'
}

has_fuse() {
    [[ -r /dev/fuse && -w /dev/fuse ]] && { is_root || [[ -u $(type -P fusermount3) ]]; }
}

skip_unless_fuse() {
    has_fuse || skip_test 'needs access to /dev/fuse, and a setuid fusermount3'
}

# skip_unless_works COMMAND...: for an option that an old distribution's program lacks.
skip_unless_works() {
    "$@" &>/dev/null || skip_test "needs '$*' to work"
}

# if_root COMMAND...: for a part of a sample tree that the test can do without.
if_root() {
    if is_root; then "$@"; fi
}

# Without root, a test is left out when it gets to something that takes root, or to a program that
# only root could have installed.
if ! is_root; then
    for program in chgrp chown chroot losetup mknod mount setcap setpriv; do
        eval "$program() { command $program \"\$@\" || skip_unless_root; }"
    done
    unset program
    has_fuse || btreefs() {
        local status=0
        command btreefs "$@" || status=$?
        ((status != 1)) || skip_unless_fuse
        return $status
    }
    command_not_found_handle() { skip_test "needs $1"; }
    export -f command_not_found_handle skip_test # for on_terminal and bash -c
fi

# fails COMMAND...: it must exit with 1. `! COMMAND` would accept a crash, and escapes `set -e`.
fails() {
    local status=0
    "$@" || status=$?
    if ((status != 1)); then
        echo "exited with $status, not 1: $*" >&2
        return 1
    fi
}

# repeat TEXT COUNT
repeat() {
    local spaces
    printf -v spaces '%*s' "$2" ''
    printf %s "${spaces// /$1}"
}

# poke FILE OFFSET: overwrites a few bytes with standard input.
poke() {
    dd of="$1" bs=64K seek="$2" oflag=seek_bytes conv=notrunc status=none
}

# spoil FILE TEXT: changes one byte wherever the file holds TEXT. It must hold it somewhere.
spoil() {
    local offsets offset
    offsets=$(grep -obUaF "$2" "$1" | cut -d : -f 1)
    for offset in $offsets; do
        printf '~' | poke "$1" "$offset"
    done
}

# plain_tree DIR: what every kind of archive can hold.
plain_tree() {
    mkdir -p "$1"/{docs/old,empty}
    : >"$1/nothing"
    echo tiny >"$1/tiny"
    seq 1000 >"$1/docs/page"
    seq 60000 >"$1/docs/old/chunks"
    head -c 140000 /dev/urandom >"$1/noise"
    ln -s docs/page "$1/shortcut"
    chmod 755 "$1/tiny"
    chmod 600 "$1/noise"
    chmod 750 "$1/docs"
    if_root chown -h 1234:5678 "$1/docs/page" "$1/empty" "$1/shortcut"
    find "$1" -exec touch -h -d @1500000000 {} +
}

# unix_tree DIR: adds what the older dialects of tar and cpio can hold.
unix_tree() {
    plain_tree "$1"
    ln "$1/docs/page" "$1/docs/old/same-page"
    ln "$1/docs/page" "$1/third-name"
    ln "$1/nothing" "$1/nothing-again"
    mkfifo "$1/fifo"
    if_root mknod "$1/character" c 1 3
    if_root mknod "$1/block" b 7 200
    chmod 6755 "$1/tiny"
    chmod 1777 "$1/empty"
    find "$1" -exec touch -h -d @1500000000 {} +
}

# odd_names DIR
odd_names() {
    local name
    mkdir -p "$1"
    for name in $'latin-\xe9' $'two\nlines' $'caf\xc3\xa9' $'cafe\xcc\x81' 'back\slash' ' ' -rf \
        $'\e[31mred' '"{a|<b>}&amp;' $'\xf0\x9f\x8c\xb3' "$(repeat n 255)"; do
        echo "$name" >"$1/$name"
    done
    mkdir "$1/"$'\xff\xfe'
    ln -s $'../latin-\xe9' "$1/"$'\xff\xfe/\x80'
    find "$1" -exec touch -h -d @1500000000 {} +
}

# full_tree DIR: adds everything else that an image keeps.
full_tree() {
    unix_tree "$1"
    odd_names "$1/names"
    (
        cd "$1" || exit
        truncate -s 3M all-hole holes
        echo middle | poke holes 1048576
        echo end | poke ends-in-data 2000000
        ln -s "$(repeat long/ 700)" long-target
        ln -P shortcut same-shortcut
        ln fifo same-fifo
        if_root mknod wide-device c 511 70000
        if_root chown 4000000000:3000000000 noise
        setfattr -n user.text -v hello tiny docs .
        setfattr -n user.empty tiny
        setfattr -n 'user.a=b%41' -v 0x00ff0a00 tiny
        setfattr -n user.large -v "$(repeat x 3000)" docs/page
        if_root setfattr -h -n trusted.note -v link shortcut fifo
        if_root setcap cap_net_raw+ep docs/old/chunks
        setfacl -m u:4321:rw,g:8765:r noise
        setfacl -m u:4321:rx,d:u:4321:rwx,d:g:8765:r docs
        touch -d @1234567890.123456789 tiny docs .
        touch -d @-86400.25 nothing
        touch -d @5000000000.5 noise
    )
}

# describe DIR: one line for each fact that an image must keep, apart from holes and access times.
describe() (
    cd "$1" || exit
    is_root || skip_unless_works getfattr --version
    list() { find . "$@" -print0 | sort -z; }
    list | xargs -0 stat -c '%N %A %h %u:%g %t,%T %.9Y'
    list ! -type d | xargs -0r stat -c '%i %s bytes in %N' | awk '
        { inode = $1; sub(/^[0-9]+ /, ""); print }
        inode in seen { print "the same file as", seen[inode] }
        { seen[inode] = $0 }'
    list -type f | xargs -0r cksum
    list | xargs -0 getfattr -h -d -m - -e hex
)

# same_tree DIR DIR: leaves a file beside the first.
same_tree() {
    describe "$1" >"$1.facts"
    describe "$2" | diff -a "$1.facts" - >&2
}

# holds IMAGE DIR [EXPORT_OPTIONS...]: the image is sound, and its tree is that one.
holds() {
    btreefsck "$1" >&2
    rm -rf exported
    btreefsctl export "${@:3}" "$1" exported
    same_tree "$2" exported
}

# Extracts and creates with all that GNU tar can keep.
full_tar() {
    tar --xattrs --xattrs-include='*' --acls --numeric-owner --warning=no-timestamp "$@"
}

# field IMAGE NAME: one value from `btreefsctl info --json`.
field() {
    btreefsctl info --json "$1" | jq -r ".$2"
}

# [AS_ID=ID] [AS_GROUP=ID] as_user COMMAND...: runs it as nobody or AS_ID, also in AS_GROUP.
# One of our programs runs from a copy, since the build directory may be out of reach.
as_user() {
    local id=${AS_ID:-65534} program=$1
    skip_unless_root
    if [[ -f $BTREEFS_BIN/$1 ]]; then
        program=bin/$1
        [[ -f $program ]] || install -D "$BTREEFS_BIN/$1" "$program"
    fi
    setpriv --reuid "$id" --regid "$id" --groups "${AS_GROUP:-$id}" "$program" "${@:2}"
}

# killed_at SYSCALL N COMMAND...: succeeds if the command was killed on its Nth such call.
killed_at() {
    local status=0
    { strace -f -o /dev/null -e "trace=$1" -e "inject=$1:signal=KILL:when=$2" "${@:3}"; } \
        2>/dev/null || status=$?
    ((status == 137))
}

# interrupt SIGNAL ARCHIVE COMMAND...: signals a command that has read most of an archive from its
# standard input and is waiting for the rest. Prints its exit code.
interrupt() {
    local status=0 pid
    skip_unless_works env --default-signal true
    mkfifo feed
    env --default-signal "${@:3}" <feed &
    pid=$!
    {
        head -c -20000 "$2"
        kill "-$1" "$pid"
    } >feed
    wait "$pid" 2>/dev/null || status=$?
    rm feed
    echo "$status"
}

# on_terminal COMMAND: runs a command line with its input and output on a terminal.
on_terminal() {
    SHELL=/bin/bash script -qec "$1" /dev/null
}

# loop_device FILE: sets $device to a block device on the file, until the calling shell ends.
loop_device() {
    device=$(losetup --find --show "$1")
    trap 'losetup -d "$device"' EXIT
}

# blocks_of PAGE HEADING LANGUAGE: prints the fenced blocks that stand right under a heading of a
# page in the source tree. There must be some.
blocks_of() {
    awk -v heading="$2" -v language="$3" '
        /^```/ { fence = !fence; wanted = fence && here && $0 == "```" language; next }
        !fence && sub(/^#+ /, "") { here = $0 == heading }
        wanted { print; found = 1 }
        END {
            if (found) exit
            print FILENAME ": no " language " block under \"" heading "\"" >"/dev/stderr"
            exit 1
        }' "$BTREEFS_SOURCE/$1"
}

# run_example PAGE HEADING: runs the sh blocks there as one script, which must succeed.
run_example() {
    local script
    script=$(blocks_of "$1" "$2" sh) || return
    bash -e -o pipefail -c "$script"
}

# replay_example PAGE HEADING: runs the lines of the console blocks there that start with "$ ".
# Whatever they exit with, they must print the other lines.
replay_example() {
    local shown line script=
    shown=$(blocks_of "$1" "$2" console) || return
    while IFS= read -r line; do
        [[ $line != '$ '* ]] || script+="printf '%s\n' ${line@Q}; ${line#$ }"$'\n'
    done <<<"$shown"
    diff -u <(echo "$shown") <(bash -c "$script" 2>&1) >&2
}
