# shellcheck shell=bash
# Bash completion for btreefs, mkbtreefs, btreefsck and btreefsctl. Options and commands come from
# each program's --help. The functions share $cur, $prev, $words and $cword, which
# bash-completion's _init_completion sets.

# _btreefs_offer: completes from the lines of standard input.
_btreefs_offer() {
    local line
    while IFS= read -r line; do
        [[ $line != "$cur"* ]] || COMPREPLY+=("$line")
    done
}

# _btreefs_offer_options COMMAND...
_btreefs_offer_options() {
    _btreefs_offer < <({
        echo --help
        "$@" --help | grep -E '^(Usage:| +-| +btreefsctl )' | sed -E 's/([^ ])  .*/\1/' |
            grep -oE -- '[[ ]--?[a-zA-Z][a-z-]*' | cut -c 2-
    } 2>/dev/null | sort -u)
}

# _btreefs_offer_snapshots TARGET
_btreefs_offer_snapshots() {
    local name
    _btreefs_offer < <("${words[0]}" snapshot list -- "${1/#\~\//$HOME/}" 2>/dev/null |
        sed -E '1d; s/ +[0-9-]+T[0-9:]+Z .*//' | while IFS= read -r name; do
        printf '%q\n' "$name"
    done)
}

# Succeeds if the word is an option's value, which it then completes.
_btreefs_value() {
    case $prev in
    --from) _filedir ;;
    --compress) _btreefs_offer < <(printf '%s\n' none zstd) ;;
    --format) _btreefs_offer < <(printf '%s\n' 1 2) ;;
    --encoding | --exclude | --label | --max-keys | --mode | --owner) ;;
    --since | --size | --snapshot | --threads | --uuid) ;;
    *) return 1 ;;
    esac
}

# _btreefs_mount_option BTREEFS
_btreefs_mount_option() {
    local option before=${cur%"${cur##*,}"}
    for option in $("$1" --help | sed -nE 's/^  ([a-z_]+=?).*/\1/p') \
        compress=none compress=zstd; do
        [[ $before$option != "$cur"* ]] || COMPREPLY+=("$before$option")
    done
    compopt -o nospace 2>/dev/null
    # The shell replaces only what follows the last '='.
    [[ $cur != *=* || $COMP_WORDBREAKS != *=* ]] || COMPREPLY=("${COMPREPLY[@]#"${cur%=*}="}")
}

_btreefs_program() {
    local cur prev words cword
    _init_completion -n = || return
    if [[ $prev == -o ]]; then
        _btreefs_mount_option "${words[0]}"
    elif _btreefs_value; then
        return
    elif [[ $cur == -* ]]; then
        _btreefs_offer_options "${words[0]}"
    else
        _filedir
    fi
}

_btreefsctl() {
    local cur prev words cword i operands=()
    _init_completion -n = || return
    for ((i = 1; i < COMP_CWORD; i++)); do
        if [[ ${words[1]} == run && ${COMP_WORDS[i]} == -- ]]; then
            _command_offset $((i + 1))
            return
        fi
    done
    for ((i = 1; i < cword; i++)); do
        [[ ${words[i]} == -* || ${words[i - 1]} == @(-[om]|--since) ]] || operands+=("${words[i]}")
    done
    if [[ $prev == -o ]]; then
        _btreefs_mount_option "${words[0]%ctl}"
        return
    elif _btreefs_value; then
        return
    elif [[ $cur == -* ]]; then
        _btreefs_offer_options "${words[0]}" "${operands[@]:0:1}"
        return
    fi
    case ${#operands[@]}:${operands[0]-}:${operands[1]-} in
    0:*) _btreefs_offer < <("${words[0]}" --help | sed -nE 's/^  ([a-z]+) .*/\1/p') ;;
    2:run:*) _filedir -d ;;
    3:run:*) _btreefs_offer <<<-- ;;
    1:snapshot:) _btreefs_offer < <(printf '%s\n' create delete diff list rollback) ;;
    3:snapshot:delete | 3:snapshot:rollback | [34]:snapshot:diff)
        _btreefs_offer_snapshots "${operands[2]}"
        ;;
    2:send:* | 2:branch:*) _btreefs_offer_snapshots "${operands[1]}" ;;
    2:resize:*) _btreefs_offer <<<none ;;
    *) _filedir ;;
    esac
}

complete -F _btreefs_program btreefs mkbtreefs btreefsck mkfs.btreefs fsck.btreefs
complete -F _btreefsctl btreefsctl
