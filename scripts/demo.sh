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
mkdir project
cp -R "$sources/fs" project/source
mkdir mnt

say 'Pack a directory into an image. It needs no size: it grows with use.'
run 'mkbtreefs --compress zstd --from project demo.img'
run 'du -h --apparent-size --summarize project demo.img'

say 'Mount it, and use it as any other directory.'
run 'btreefs demo.img mnt'
run 'mkdir mnt/many && seq -f mnt/many/file-%g 20000 | xargs touch'
run 'ls mnt/many | wc -l'

say 'Take a snapshot, make a mistake, and undo it.'
run 'btreefsctl snapshot create mnt before'
run 'rm -r mnt/source'
run 'cp -a mnt/.btreefs/snapshots/before/source mnt/'

say 'Read the image from another process while it is mounted for writing.'
run 'echo "epoch 1 is done" >mnt/log && sync mnt/log'
run 'btreefsctl cat demo.img /log'

say 'Branch the snapshot: a writable copy that holds only its own changes.'
run 'btreefsctl branch demo.img before job.img'
run 'echo 42 | btreefsctl put job.img - /result'
run 'btreefsctl snapshot diff job.img before'
run 'du -h job.img'

say 'Unmount. This returns once everything is on disk.'
run 'btreefsctl umount mnt'
run 'du -h demo.img'

say "Look inside without mounting. Each directory is a B-tree, keyed by its names' hashes."
run 'btreefsctl ls -l demo.img'
run 'btreefsctl tree demo.img /many | sed -n 1,6p'

say 'Verify every checksum and structure, and compare the files with the originals.'
run 'btreefsck demo.img'
run 'btreefs -o ro demo.img mnt'
run 'diff -r project/source mnt/source'
run 'btreefsctl umount mnt'

say 'The image is clean, and the files are the same.'
