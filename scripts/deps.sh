#!/bin/bash
# Usage: deps.sh [MAKE GOAL...]
# Looks for what the goals need, wherever it came from: deps.txt has the list. Installs what is
# missing if it can, which is on Debian or Ubuntu with root or sudo, and otherwise says how to.
# shellcheck disable=SC2086,SC2317 # CC and the lists are meant to be split; probes are called by name
set -eu

table=$(dirname "$0")/deps.txt
: "${CC:=cc}" "${PKG_CONFIG:=pkg-config}"
PATH=$PATH:/usr/sbin:/sbin

groups=" build mount "
for goal in "$@"; do
    case $goal in
    fuzz* | test-fuzz) groups+="criterion clang fuzz " ;;
    test-portable) groups+="criterion test portable " ;;
    test* | soak | compat-image) groups+="criterion test " ;;
    lint* | format) groups+="lmdb criterion clang lint " ;;
    portable*) groups+="portable " ;;
    deb) groups+="deb " ;;
    bench-library | bench-c) groups+="lmdb " ;;
    bench*) groups+="bench " ;;
    esac
    case $goal in
    python | lint* | bench-library | bench-python) groups+="python " ;;
    wheel) groups+="python wheel " ;;
    esac
done

probe_program() { type -P "$1"; }
probe_module() { python3 -c "import $1" || /usr/bin/python3 -c "import $1"; }
probe_headers() { [[ -f $(python3 -c 'import sysconfig as s; print(s.get_path("include"))')/$1 ]]; }
probe_pkgconfig() { $PKG_CONFIG --version; }
probe_file() { compgen -G "$1"; }
probe_compiler() { echo "#include <$1>" | $CC -x c -c - -o /dev/null; }
probe_static() { [[ -f $($CC -print-file-name="$1") ]]; }
probe_runtime() { compgen -G "$(clang -print-resource-dir)/lib/*/$1*"; }

# probe_library NAME VERSION HEADER
probe_library() {
    if probe_pkgconfig; then
        $PKG_CONFIG --exists "$1 >= $2" && $PKG_CONFIG --cflags "$1"
    else
        [[ -f /usr/include/$3 || -f ${CONDA_PREFIX-}/include/$3 ]]
    fi
}

# Sets `missing` to lines of "WHAT DEBIAN FEDORA CONDA", and `fatal` if the goals cannot do without.
find_missing() {
    local group probe packages what
    missing=() fatal=
    while read -r group probe packages; do
        [[ $group && $groups == *" $group "* ]] || continue
        IFS=, read -ra what <<<"${probe#*:}"
        "probe_${probe%%:*}" "${what[@]}" >/dev/null 2>&1 </dev/null && continue
        [[ $probe != compiler:* ]] || what=(compiler)
        missing+=("${what[0]##*/}${what[1]:+>=${what[1]}} $packages")
        [[ $group == mount || $group == test ]] || fatal=yes
    done <"$table"
}

# packages COLUMN
packages() {
    printf '%s\n' "${missing[@]}" | awk -v n="$1" '$n != "-" && !seen[$n]++ { printf " %s", $n }'
}

# Only asks: many sites report a sudo that was refused.
may_sudo() {
    type -P sudo && { sudo -n -l env || id -Gn | grep -wE 'sudo|admin|wheel'; }
}

install_missing() {
    local as_root='' list
    list=$(packages 2)
    [[ $EUID == 0 ]] || as_root=sudo
    echo "Installing:$list"
    $as_root apt-get update -qq &&
        $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $list
}

advise() {
    echo "make deps: these are missing, and cannot be installed from here:"
    echo
    printf '%s\n' "Missing Debian Fedora conda" "${missing[@]}" |
        awk '{ printf "    %-20s %-18s %-20s %s\n", $1, $2, $3, $4 }'
    echo
    [[ ! $(packages 2) ]] || echo "As root on Debian or Ubuntu:  apt-get install$(packages 2)"
    [[ ! $(packages 3) ]] || echo "As root on Fedora or RHEL:    dnf install$(packages 3)"
    [[ ! $(packages 4) ]] || echo "Without root:                 conda install -c conda-forge$(packages 4)"
    echo "Or load modules that provide them, or set CC and PKG_CONFIG_PATH; see docs/install.md."
}

find_missing
if [[ ${missing[*]-} ]] && type -P apt-get >/dev/null &&
    { [[ $EUID == 0 ]] || may_sudo >/dev/null 2>&1; }; then
    install_missing || true
    find_missing
fi

# A root that has never been booted lacks this link, and fusermount3 then unmounts for root alone.
if [[ $EUID == 0 && ! -e /etc/mtab && ! -L /etc/mtab ]]; then
    echo "Linking /etc/mtab, for fusermount3"
    ln -s ../proc/self/mounts /etc/mtab || true
fi

if [[ ! ${missing[*]-} ]]; then
    (($# > 0)) || echo "Nothing is missing."
    exit 0
fi
advise >&2
[[ ! $fatal ]] || exit 1
echo "The build does not need them. Mounts or tests that do will say so." >&2
