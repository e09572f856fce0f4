/* docs/format.md is enough to read an image: tests/reader, which follows it, agrees with fs/. */
#include "tests/support/shell.h"

#include <endian.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>
#include <xxhash.h>

#define READER "\"$BTREEFS_BIN\"/../tests/btreefs-reader "

SCRATCH_SUITE(reader);

static void make_source(void)
{
    sh("mkdir -p src/{empty,wide,a/b/c}; cd src; "
       "seq 100000 > text; head -c 300001 /dev/urandom > noise; "
       "for size in 0 1 116 117 4096 45056 45057 131072; do head -c $size noise > size$size; done; "
       "truncate -s 3M sparse hole; "
       "for page in 0 31 32 400; do "
       "  dd if=text of=sparse bs=4096 seek=$page count=1 conv=notrunc status=none; done; "
       "for i in {1..150}; do echo $i > wide/a-name-that-helps-to-fill-a-node-$i; done; "
       "echo odd > $'\\xff \\\\'; echo long > $(printf %%0255d 0); "
       "ln text a/b/c/again; ln text a/third; "
       "for size in 116 117 4095; do ln -s $(printf %%0${size}d 0) link$size; done; "
       "mkfifo fifo; mknod char c 511 70000; mknod block b 7 200; "
       "chown 4000000000:3000000000 size1; chmod 6750 size1; chmod 1777 empty; "
       "setfattr -n user.empty text; setfattr -n user.small -v value text; "
       "setfattr -n user.large -v 0s$(head -c 3000 noise | base64 -w0) noise; "
       "setfacl -m u:4321:rx,d:g:99:rw a; touch -d '1960-02-03 04:05:06.789' size0");
}

static void expect_round_trip(const char *options)
{
    make_source();
    sh("mkbtreefs %s --from src image; " READER "image verify; " READER "image extract out",
       options);
    sh("same_tree src out");
}

Test(reader, extracts_a_plain_image)
{
    expect_round_trip("");
}

Test(reader, extracts_a_compressed_image)
{
    expect_round_trip("--compress zstd");
}

Test(reader, extracts_an_image_of_tall_trees)
{
    expect_round_trip("--max-keys 3");
}

Test(reader, extracts_a_file_that_spans_groups)
{
    sh("mkdir src; seq 2400000 > src/large; mkbtreefs --from src image; " READER
       "image verify; " READER "image extract out; cmp src/large out/large");
    cr_assert_gt(sh_number("stat -c %%s out/large"), 32256 * 512);
}

Test(reader, lists_what_stat_shows_and_finds_every_name_by_its_hash)
{
    make_source();
    sh("rm src/$'\\xff \\\\'; mkbtreefs --max-keys 3 --from src image; " READER
       "image list > list; "
       "(cd src; find . ! -type d ! -name size0 -exec "
       "  stat --printf '%%n\\t%%f\\t%%h\\t%%u\\t%%g\\t%%s\\t%%.9Y\\n' {} +) | sort > expected; "
       "awk '$3 !~ /^4/ && $1 != \"./size0\"' list | cut -f 1,3-7,10 | sort | diff expected - >&2");
    sh("cut -f 1 list | xargs " READER "image lookup | diff list - >&2");
    cr_assert_str_eq(sh(READER "image lookup char | cut -f 12"), "511,70000");
    cr_assert_str_eq(sh(READER "image lookup a/b/c/again | cut -f 13- | tr '\\t' '\\n' | sort"),
                     "user.empty=0x\nuser.small=0x76616c7565");
    sh_refused(1, "no such file", READER "image lookup wide/absent");
    sh_refused(1, "not a directory", READER "image lookup text/below");
}

/* From an archive, since few hosts can hold such a value. */
Test(reader, reads_an_attribute_of_the_largest_size)
{
    sh("touch file; head -c 49152 /dev/urandom | base64 -w0 > value; "
       "tar --format=pax --pax-option=\"SCHILY.xattr.user.big:=$(< value)\" -cf in.tar file; "
       "mkbtreefs --from in.tar image; " READER "image verify; " READER
       "image lookup file | cut -f 13 > actual; "
       "echo user.big=0x$(od -An -v -tx1 value | tr -d ' \\n') | cmp - actual");
}

Test(reader, extracts_a_snapshot_and_the_live_tree_after_an_import)
{
    make_source();
    sh("mkbtreefs --compress zstd --from src image; btreefsctl snapshot create image before; "
       "mkdir -p more/wide; seq 7 70000 > more/noise; echo new > more/wide/new; "
       "btreefsctl import image more; " READER "image verify; " READER
       "--snapshot before image extract old; " READER "image extract new");
    sh("same_tree src old");
    sh("cp -a --remove-destination more/. src");
    sh("same_tree src new");
    cr_assert_str_eq(sh(READER "image snapshots | cut -f 1,2"), "before\t1");
    sh_refused(1, "no such snapshot", READER "--snapshot after image list");
}

Test(reader, takes_the_newest_superblock_that_is_whole)
{
    sh("mkdir src; echo old > src/file; mkbtreefs --from src image; "
       "echo new > src/file; btreefsctl import image src");
    cr_assert_str_eq(sh(READER "image super"), "copy 0, sequence 2");

    sh("dd if=/dev/zero of=image bs=512 count=1 conv=notrunc status=none; " READER
       "image extract out");
    cr_assert_str_eq(sh(READER "image super"), "copy 2, sequence 2");
    sh_refused(1, "a copy of the superblock is damaged", READER "image verify");
    sh("same_tree src out");

    sh("printf x | poke image $((65536 + 500))");
    cr_assert_str_eq(sh(READER "image super"), "copy 1, sequence 1");

    sh("dd if=/dev/zero of=image bs=4096 count=18 conv=notrunc status=none");
    sh_refused(1, "no usable superblock", READER "image list");
}

struct change {
    const char *what;
    size_t offset, size;
    uint64_t value;
    bool discarded;
};

/* Writes copies 0 and 2 with the change, and with a checksum to match. */
static void write_changed(int fd, const uint8_t original[static 512], const struct change *change)
{
    uint8_t super[512];
    uint64_t value = htole64(change->value);

    memcpy(super, original, sizeof super);
    memcpy(super + change->offset, &value, change->size);
    uint64_t sum = htole64(XXH3_64bits(super + 16, sizeof super - 16));
    memcpy(super + 8, &sum, sizeof sum);
    cr_assert_eq(pwrite(fd, super, sizeof super, 0), 512);
    cr_assert_eq(pwrite(fd, super, sizeof super, 65536), 512);
}

Test(reader, discards_the_superblocks_that_the_programs_discard)
{
    static const struct change changes[] = {
        {"version 0", 16, 4, 0, true},
        {"cap below length", 88, 8, 144, true},
        {"max_keys 2", 104, 2, 2, true},
        {"label without NUL", 175, 1, 'x', true},
        {"table in a fixed area", 176, 8, 8, true},
        {"table without birth", 184, 8, 0, true},
        {"table without inodes", 200, 4, 0, true},
        {"more orphans than inodes", 204, 4, 1000, true},
        {"height 5", 228, 1, 5, true},
        {"shared_generation above generation", 304, 8, 1000, true},
        {"map entry overfull", 328, 4, 32257, true},
        {"map entry on side 2", 348, 1, 2, true},
        {"no directories", 224, 4, 0, false},
        {"sweep_end above dead_next", 296, 8, 1000, false},
        {"last_snapshot too high", 312, 4, UINT32_MAX, false},
        {"map entry beyond the groups", 344, 4, 1, false},
    };
    uint8_t original[512];

    sh("mkdir src; echo old > src/file; mkbtreefs --from src image; "
       "mv src/{file,other}; btreefsctl import image src");
    int fd = open("image", O_RDWR | O_CLOEXEC);
    cr_assert_eq(pread(fd, original, sizeof original, 0), 512);
    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        write_changed(fd, original, &changes[i]);
        cr_expect_str_eq(sh(READER "image super; btreefsctl ls image"),
                         changes[i].discarded ? "copy 1, sequence 1\nfile"
                                              : "copy 0, sequence 2\nfile\nother",
                         "%s", changes[i].what);
    }
    close(fd);
}

Test(reader, refuses_a_flipped_byte_of_data_or_metadata)
{
    sh("mkdir src; { seq 5000; echo in-the-data; } > src/in-the-name; mkbtreefs --from src image");

    sh("spoil image in-the-data");
    sh(READER "image list");
    sh_refused(1, "wrong checksum in the data", READER "image extract out");
    sh_refused(1, "wrong checksum in the data", READER "image verify");

    sh("spoil image in-the-name");
    sh_refused(1, "wrong checksum in the block", READER "image list");
}

/* What an archive keeps: no socket, and no inode number, units, atime or ctime. */
static void describe_image(const char *arguments, const char *output)
{
    sh("{ " READER "%s list | awk '$3 !~ /^c/' | cut -f 1,3-7,10,12- | "
       "awk -F '\\t' '{ print $1, $2, $3, $4, $5, $2 ~ /^4/ ? 0 : $6, $7, $8; "
       "  for (i = 9; i <= NF; i++) print $1, $i }'; " READER "%s digests; } | sort > %s",
       arguments, arguments, output);
}

/*
 * The image has a file of 32 TiB and more attributes than most hosts can hold. So the export goes
 * into a new image, which the tests above show to read as its source, and not into a directory.
 */
static void expect_same_as_export(const char *view)
{
    char arguments[64];

    sh("btreefsctl export %s image - | mkbtreefs --force --from - exported", view);
    snprintf(arguments, sizeof arguments, "%s image", view);
    describe_image(arguments, "actual");
    describe_image("exported", "expected");
    sh("grep -q ^./data/ actual; diff expected actual >&2");
}

Test(reader, reads_the_image_of_version_1_as_export_does)
{
    sh("zstd -qd \"$BTREEFS_SOURCE\"/tests/compat/v1/image.zst -o image; " READER "image verify");
    expect_same_as_export("");
    expect_same_as_export("--snapshot first");
    expect_same_as_export("--snapshot second");
    sh_refused(1, "wrong checksum in the data", READER "--snapshot damaged image digests");
}
