#!/bin/sh
# Usage: build.sh WORK
# Turns what `make install` put in WORK/debian/tmp into a package, in the directory above WORK.
set -eu
umask 022

source=$(cd "$(dirname "$0")/../.." && pwd)
cd "$1"
root=debian/tmp
doc=$root/usr/share/doc/btreefs

# The same commit gives the same package.
: "${SOURCE_DATE_EPOCH:=$(git -C "$source" log -1 --format=%ct 2>/dev/null || date +%s)}"
export SOURCE_DATE_EPOCH

version=$(sed -n 's/^#define BTREEFS_VERSION "\(.*\)"$/\1/p' "$source/fs/base/version.h")
cp "$source/packaging/deb/control" debian
# The project has no mail address, but a changelog needs the brackets for one.
cat >debian/changelog <<END
btreefs ($version) unstable; urgency=medium

  * Version $version.

 -- $(sed -n 's/^Maintainer: //p' debian/control) <>  $(date -u -R -d "@$SOURCE_DATE_EPOCH")
END

mkdir -p $root/DEBIAN $doc
install -m 644 "$source/LICENSE" $doc/copyright
install -m 644 debian/changelog "$source"/docs/*.md "$source"/docs/*.svg \
    "$source"/examples/*.c $doc
gzip -9n $doc/changelog $root/usr/share/man/man[13]/*
for link in "$root"/usr/share/man/man8/*; do
    ln -s "$(readlink "$link").gz" "$link.gz"
    rm "$link"
done
for pair in postinst:add prerm:remove; do
    printf '#!/bin/sh\n/usr/share/btreefs/register-magic.sh %s /etc/magic || true\n' "${pair#*:}" \
        >"$root/DEBIAN/${pair%:*}"
    chmod 755 "$root/DEBIAN/${pair%:*}"
done
strip --remove-section=.comment --remove-section=.note $root/usr/bin/* $root/usr/lib/*/*.so.1
strip --strip-debug $root/usr/lib/*/*.a
echo "libbtreefs 1 btreefs (>= $version)" >$root/DEBIAN/shlibs
echo "activate-noawait ldconfig" >$root/DEBIAN/triggers

dpkg-shlibdeps $root/usr/bin/* $root/usr/lib/*/*.so.1
# fuse3 brings the libfuse of its own version. What dpkg-shlibdeps asks for is too old to load.
dpkg-gencontrol -Vfuse:Version="$("${PKG_CONFIG:-pkg-config}" --modversion fuse3)"
(cd $root && find usr -type f -print0 | LC_ALL=C sort -z | xargs -0 md5sum >DEBIAN/md5sums)
dpkg-deb --root-owner-group --build $root "$(realpath ..)"
