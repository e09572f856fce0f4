# shellcheck shell=bash disable=SC2034
# The benchmark's variables. `make bench-help` prints the lines that begin with "#:".
#
#: Lists are separated by commas or spaces:  make bench ROWS=stat FS=btreefs,ntfs-3g ROUNDS=1
#: Against an earlier commit alone:          make bench FS=btreefs BASELINE=HEAD~3
#:
#: For bench, bench-pack, bench-backup, bench-beside and bench-scale
#:   FS            btreefs ntfs-3g fuse2fs ext4 erofs squashfs; each takes those it has a use for
#:                 (all)
#:   BASELINE      a commit to build and run as one more peer; in bench-scale, for latency only
#:   ROUNDS        times to measure; the report gives medians (3)
#:   OPTIONS       extra mount options for btreefs and the baseline
#:   NTFS_OPTIONS  mount options for lowntfs-3g (big_writes)
#:   SHRINK        divide every size by this, for a quick trial (1)
#:   NAMES         file names: random or ordered (random)
#:   TMPFS         where images go (/dev/shm)
#:   DISK          where images go when the disk is part of the test (RESULTS)
#:   TARBALL       the source tree, compressed or not (/usr/src/linux-source-*.tar.xz)
#:   RESULTS       where results, tables and the chart go (build/bench)
#:   CACHE         where the source tree and the baseline are kept between runs (build/bench/cache)
#:   LIMIT         seconds after which a row that no other depends on stops; 0 for never (8)
#:   TIMEOUT       seconds after which a step counts as hung (600)
#: For bench
#:   ROWS          create create-noperm stat missing names list ls ls-noxattr unlink write-small
#:                 read-small unpack find ls-tree du tar write read random-read random-write fsync
#:                 round-trip (all)
#:   SAMPLE        unpack one in this many of the tree's directories; 1 for all of it (4)
#: For bench-pack
#:   PACKS         tree zstd export many (all)
#: For bench-backup
#:   BACKUPS       changes none zstd (all)
#: For bench-sharing
#:   SHARING       tree environments memory changes (all); environments needs micromamba
#: For bench-scale
#:   PARTS         directory compressed latency snapshots (all)
#:   CASES         of the latency part: creates idle refill rm-shared slow-flush slow-read big-file
#:                 many-extents slow-zstd appends (all)
#:   FILES         how far btreefs grows the directory (10000000)
#:   PEER_FILES    how far ntfs-3g and ext4 grow it (1000000)
#:   HELD          files to create between remounts; the kernel keeps 1 KiB for each (3000000)

export LC_ALL=C
PATH=$PATH:/usr/sbin:/sbin

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
build=${here%/tests/bench}/build
all_filesystems="btreefs ntfs-3g fuse2fs ext4 erofs squashfs"
all_packs="tree zstd export many"
all_sharing="tree environments memory changes"
all_parts="directory compressed latency snapshots"
all_cases="creates idle refill rm-shared slow-flush slow-read big-file many-extents slow-zstd"
all_cases+=" appends"

: "${BTREEFS_BIN:=$build/bin}" "${WORKLOAD:=$build/tests/workload}"
: "${SLOW_HOST:=$build/tests/slow_host.so}"
: "${FS:=$all_filesystems}" "${BASELINE:=}" "${ROUNDS:=3}"
: "${OPTIONS:=}" "${NTFS_OPTIONS:=big_writes}"
: "${SHRINK:=1}" "${NAMES:=random}" "${TIMEOUT:=600}" "${TARBALL:=}"
: "${RESULTS:=$build/bench}" "${CACHE:=$build/bench/cache}"
: "${TMPFS:=/dev/shm}" "${DISK:=$RESULTS}"
: "${ROWS:=}" "${LIMIT:=8}" "${SAMPLE:=4}" "${PACKS:=$all_packs}"
: "${BACKUPS:=changes none zstd}" "${SHARING:=$all_sharing}"
: "${PARTS:=$all_parts}" "${CASES:=$all_cases}"
: "${FILES:=10000000}" "${PEER_FILES:=1000000}" "${HELD:=3000000}"
FS=${FS//,/ } ROWS=${ROWS//,/ } PACKS=${PACKS//,/ } PARTS=${PARTS//,/ } CASES=${CASES//,/ }
BACKUPS=${BACKUPS//,/ } SHARING=${SHARING//,/ }
