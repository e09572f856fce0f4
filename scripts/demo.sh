#!/bin/sh
# Takes an image through its life in a temporary directory, with the programs on PATH. Needs access
# to FUSE, but not root.
set -eu

sources=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d "${TMPDIR:-/tmp}/btreefs-demo-XXXXXX")

clean_up() {
    fusermount3 -quz "$work/mnt" 2>/dev/null || true
    rm -rf --one-file-system "$work"
}
trap clean_up EXIT
trap 'exit 1' HUP INT TERM

say() {
    printf '\n# %s\n' "$1"
}

run() {
    printf '$ %s\n' "$1"
    eval "$1"
}

cd "$work"
cp -R "$sources/fs" project
mkdir mnt

say 'Create an image. It needs no size: it grows with use.'
run 'mkbtreefs demo.img'
run 'du -h demo.img'

say 'Mount it, and fill it as any other directory.'
run 'btreefs demo.img mnt'
run 'cp -a project mnt/'
run 'mkdir mnt/many && seq -f mnt/many/file-%g 20000 | xargs touch'
run 'ls mnt/many | wc -l'

say 'Take a snapshot, make a mistake, and undo it.'
run 'btreefsctl snapshot create mnt before'
run 'rm -r mnt/project'
run 'cp -a mnt/.btreefs/snapshots/before/project mnt/'

say 'Unmount. This returns once everything is on disk.'
run 'btreefsctl umount mnt'
run 'du -h demo.img'

say "Look inside without mounting. Each directory is a B-tree, keyed by its names' hashes."
run 'btreefsctl ls -l demo.img'
run 'btreefsctl tree demo.img /many | sed -n 1,6p'

say 'Verify every checksum and structure, and compare the files with the originals.'
run 'btreefsck demo.img'
run 'btreefs -o ro demo.img mnt'
run 'diff -r project mnt/project'
run 'btreefsctl umount mnt'

say 'The image is clean, and the files are the same.'
