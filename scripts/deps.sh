#!/bin/sh
# Installs the Debian or Ubuntu packages that the given make goals need, if any is missing.
# shellcheck disable=SC2086 # the lists of packages are meant to be split
set -eu

packages="build-essential pkg-config fuse3 libfuse3-dev libxxhash-dev libsodium-dev uuid-dev
    libzstd-dev libarchive-dev zlib1g-dev"
for_tests="libcriterion-dev acl attr libcap2-bin util-linux mount procps jq graphviz git rsync sqlite3
    zip unzip zstd xz-utils bzip2 lz4 cpio strace bsdutils xfsprogs
    dpkg-dev mandoc bash-completion file p7zip-full genisoimage libarchive-tools python3"

for goal in "$@"; do
    case $goal in
    fuzz* | test-fuzz) packages="$packages libcriterion-dev clang libclang-rt-dev" ;;
    test* | soak | compat-image) packages="$packages $for_tests" ;;
    lint* | format) packages="$packages libcriterion-dev clang clang-format clang-tidy shellcheck" ;;
    deb) packages="$packages dpkg-dev" ;;
    bench*) packages="$packages ntfs-3g fuse2fs e2fsprogs erofs-utils squashfs-tools squashfuse
        linux-source xz-utils time attr" ;;
    esac
done

if ! command -v apt-get >/dev/null; then
    echo "make deps knows Debian and Ubuntu only; install the equivalents of:" $packages >&2
    exit 1
fi

missing=
for package in $packages; do
    [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] ||
        missing="$missing $package"
done
[ -n "$missing" ] || exit 0

as_root=
[ "$(id -u)" = 0 ] || as_root=sudo
echo "Installing:$missing"
$as_root apt-get update -qq
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
