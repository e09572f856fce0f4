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

/* The image must be consistent, and use each of the mechanisms. */
static void expect_uses(const char *image, const char *mechanisms)
{
    sh(READER "%s census > census; for name in %s; do "
              "grep -qw $name census || { echo no $name >&2; exit 1; }; done",
       image, mechanisms);
}

/* `arguments` names an image, and perhaps a snapshot. */
static void expect_files(const char *arguments, const char *directory)
{
    sh("rm -rf out; " READER "%s extract out; diff -r %s out >&2", arguments, directory);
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
    expect_uses("image", "shared-ranges spare");
}

Test(reader, extracts_a_compressed_image)
{
    expect_round_trip("--compress zstd");
    expect_uses("image", "packed-blocks slices hints shared-ranges");
}

Test(reader, extracts_an_image_of_version_1)
{
    expect_round_trip("--format 1 --compress zstd");
    sh_prints("", READER "image census");
}

Test(reader, extracts_an_image_of_tall_trees)
{
    expect_round_trip("--max-keys 3 --compress zstd");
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
    sh_prints("copy 4, sequence 2\nnew", READER "image super; btreefsctl cat image file");

    sh("spoil image btrspare");
    sh_prints("copy 1, sequence 1\nold", READER "image super; btreefsctl cat image file");

    sh("dd if=/dev/zero of=image bs=4096 count=18 conv=notrunc status=none");
    sh_refused(1, "no usable superblock", READER "image list");
}

struct change {
    const char *what;
    size_t offset, size;
    uint64_t value;
    bool discarded;
};

static uint64_t number_at(const uint8_t *bytes)
{
    uint64_t value;
    memcpy(&value, bytes, sizeof value);
    return le64toh(value);
}

static void put_number(uint8_t *bytes, size_t size, uint64_t value)
{
    value = htole64(value);
    memcpy(bytes, &value, size);
}

/* Writes copies 0 and 2 with the change, and with a checksum to match. */
static void write_changed(int fd, const uint8_t original[static 512], const struct change *change)
{
    uint8_t super[512];

    memcpy(super, original, sizeof super);
    put_number(super + change->offset, change->size, change->value);
    put_number(super + 8, 8, XXH3_64bits(super + 16, sizeof super - 16));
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
        {"table in a base", 181, 1, 1, true},
        {"table packed into 8 units", 183, 1, 8, true},
        {"references in a fixed area", 456, 8, 8, true},
        {"references packed", 463, 1, 7, true},
        {"references in a base", 461, 1, 1, true},
        {"second snapshot tree without birth", 480, 8, 256, true},
        {"no directories", 224, 4, 0, false},
        {"sweep_end above dead_next", 296, 8, 1000, false},
        {"last_snapshot too high", 312, 4, UINT32_MAX, false},
        {"map entry beyond the groups", 344, 4, 1, false},
    };
    uint8_t original[512];

    sh("mkdir src; seq 5000 > src/file; "
       "mkbtreefs --from src image; mv src/{file,other}; cp src/{other,same}; "
       "btreefsctl import image src; spoil image btrspare");
    int fd = open("image", O_RDWR | O_CLOEXEC);
    cr_assert_eq(pread(fd, original, sizeof original, 0), 512);
    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        write_changed(fd, original, &changes[i]);
        cr_expect_str_eq(sh(READER "image super; btreefsctl ls image"),
                         changes[i].discarded ? "copy 1, sequence 1\nfile"
                                              : "copy 0, sequence 2\nfile\nother\nsame",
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

/* ---- Shared data ---- */

static void make_sharing_image(const char *options)
{
    sh("mkdir mnt model; cd model; seq 60000 > text; head -c 200000 /dev/urandom > noise; "
       "cp text text-twin; cp noise noise-twin; for i in {1..9}; do seq $i 500 > small$i; done; "
       "cd ..; mkbtreefs --compress zstd %s --from model image",
       options);
}

/* Runs the commands in a mount of the image and in ./model, and compares the two. */
static void change_both(const char *image, const char *commands)
{
    sh("btreefs %s mnt; for tree in mnt model; do (cd $tree; %s); done; btreefsctl umount "
       "mnt; " READER "%s verify",
       image, commands, image);
    expect_files(image, "model");
}

static void take_snapshot(const char *image, const char *name)
{
    sh("btreefsctl snapshot create %s %s; cp -r model %s", image, name, name);
}

/* The snapshots one, two and three have parts of the same units, and so has the live tree. */
static void make_history(const char *image)
{
    take_snapshot(image, "one");
    change_both(image, "cp text text-copy; cp noise noise-copy; cp small1 small-copy; "
                       "echo head | poke text 0; echo middle | poke text-twin 50000; "
                       "echo middle | poke noise 50000; rm small2");
    take_snapshot(image, "two");
    change_both(image,
                "truncate -s 70001 text-copy noise-copy; rm text-twin; "
                "fallocate -p -o 20000 -l 30000 text; cp text text-again; echo more >> small3");
    take_snapshot(image, "three");
    change_both(image, "rm noise-twin text small4; echo end | poke text-again 300000");
}

Test(reader, follows_shared_data_through_deletions_and_a_rollback)
{
    make_sharing_image("--max-keys 3");
    make_history("image");
    expect_uses("image", "slices shared-ranges dead-entries identities");
    expect_files("--snapshot two image", "two");

    sh("btreefsctl snapshot delete image two; " READER "image verify");
    expect_files("--snapshot three image", "three");
    sh("btreefsctl snapshot rollback --force image one; " READER "image verify");
    expect_files("image", "one");
    sh("btreefsctl snapshot delete image one; " READER "image verify");
}

Test(reader, reads_an_image_that_is_upgraded_and_then_compacted)
{
    make_sharing_image("--format 1");
    take_snapshot("image", "old");
    sh(READER "image snapshots > before; btreefsctl upgrade image");
    sh_prints("spare\t1", READER "image census");
    make_history("image");
    expect_uses("image", "slices shared-ranges");

    sh("btreefsctl compact image; " READER "image snapshots | head -1 | cmp - before");
    expect_uses("image", "packed-blocks slices shared-ranges dead-entries");
    expect_files("image", "model");
    expect_files("--snapshot old image", "old");
    expect_files("--snapshot two image", "two");
}

/* The first snapshot stores no identity, so this also shows that both sides derive the same. */
Test(reader, reads_a_received_image_whose_snapshots_keep_their_identities)
{
    make_sharing_image("--format 1");
    take_snapshot("image", "old");
    sh("btreefsctl upgrade image; btreefsctl send image old | btreefsctl receive copy");
    make_history("image");
    sh("since=old; for name in one two three; do "
       "btreefsctl send --since $since image $name | btreefsctl receive copy; since=$name; done");
    expect_uses("copy", "slices shared-ranges dead-entries identities");
    expect_files("copy", "three");
    expect_files("--snapshot two copy", "two");
    sh("diff <(" READER "image snapshots) <(" READER "copy snapshots) >&2");
}

/* ---- Branches ---- */

Test(reader, reads_a_branch_before_and_after_it_is_flattened)
{
    make_sharing_image("--max-keys 3");
    take_snapshot("image", "origin");
    sh("btreefsctl branch image origin branch; btreefsctl rm image text noise");
    sh_prints("1", READER "image marks");
    make_history("branch");
    sh("btreefsctl snapshot delete branch one");
    expect_uses("branch", "base-blocks base-extents packed-blocks dead-entries");
    expect_files("--snapshot origin branch", "origin");

    sh("btreefsctl flatten branch; rm image; " READER
       "branch census > census; fails grep base census");
    expect_files("branch", "model");
    expect_files("--snapshot two branch", "two");
}

static void expect_base_found(const char *branch)
{
    sh(READER "%s verify; btreefsck %s", branch, branch);
}

Test(reader, looks_for_a_base_where_the_programs_do)
{
    make_sharing_image("");
    sh("mkdir -p top/{bases,branches} flat; mv image top/bases; cd top; "
       "btreefsctl snapshot create bases/image origin; "
       "btreefsctl branch bases/image origin branches/branch; cp branches/branch ../alone");
    expect_base_found("alone");
    sh("mv top moved; mkdir -p top/bases; mkbtreefs top/bases/image; ln -s moved/branches/branch "
       "link");
    expect_base_found("moved/branches/branch");
    expect_base_found("link");
    sh("mv moved/*/* flat");
    expect_base_found("flat/branch");
    sh_refused(1, "cannot find the base", READER "alone list");

    sh("printf x | poke flat/branch $((10 * 4096 + 300))");
    expect_files("flat/branch", "model");
    sh_refused(1, "a copy of the base's record is damaged", READER "flat/branch verify");
    cr_assert_eq(sh_try("btreefsck flat/branch")->status, 4);

    sh("btreefsctl compact --force flat/image");
    sh_refused(1, "cannot find the base", READER "flat/branch list");
    sh("fails btreefsctl ls flat/branch");
}

/* ---- Locks ---- */

/* The listing is longer than a pipe holds, so the reader is halfway while the writers run. */
Test(reader, keeps_its_commit_while_writers_replace_everything)
{
    sh("mkdir old new; for i in {1..600}; do "
       "  printf -v name %%0250d $i; printf %%0600d $i > old/$name; printf %%600d $i > new/$name; "
       "done; "
       "mkbtreefs --from old image");
    sh(READER "image digests > expected\n" READER "image digests | {\n"
              "    read -r line; echo \"$line\"\n"
              "    for i in 1 2 3; do btreefsctl import image new; done\n"
              "    fails mkbtreefs --force image; cat\n"
              "} | cmp - expected");
    sh(READER "image verify");
}

/* ---- Inconsistent images, with every checksum right ---- */

enum {
    ROOT_DEAD = 256,
    ROOT_REFERENCES = 456,
    ROOT_SNAPSHOTS_COPY = 480,
    FIRST_KEY = 64,
    FIRST_VALUE = 72
};

/* Adds to a number in the root block of a tree, or with `offset` 0 drops the tree. */
static void forge(size_t root, size_t offset, int64_t addend)
{
    uint8_t super[512], block[4096];
    int fd = open("forged", O_RDWR | O_CLOEXEC);

    cr_assert_eq(pread(fd, super, sizeof super, 0), 512);
    struct change change = {.offset = root, .size = 8};
    if (offset) {
        off_t at = (off_t)number_at(super + root) * 512;
        cr_assert(at > 0 && pread(fd, block, sizeof block, at) == 4096);
        put_number(block + offset, 8, number_at(block + offset) + (uint64_t)addend);
        change.offset = root + 16;
        change.value = XXH3_64bits(block + 8, sizeof block - 8);
        put_number(block, 8, change.value);
        cr_assert_eq(pwrite(fd, block, sizeof block, at), 4096);
    }
    write_changed(fd, super, &change);
    close(fd);
}

/* Ends on an even commit, which is the kind that write_changed() replaces. */
static void make_image_to_forge(void)
{
    make_sharing_image("");
    sh("btreefsctl mkdir image later; btreefsctl snapshot create image one; btreefsctl rm image "
       "text; "
       "[[ $(" READER "image super) == 'copy 0'* ]] || btreefsctl mkdir image even; " READER
       "image verify");
}

Test(reader, finds_what_btreefsck_finds_in_the_records_of_sharing)
{
    static const struct {
        size_t root, offset;
        int64_t addend;
        const char *message;
    } forgeries[] = {
        {ROOT_REFERENCES, FIRST_VALUE + 4, 1, "wrong reference count"},
        {ROOT_REFERENCES, FIRST_VALUE, -1, "is used twice"},
        {ROOT_REFERENCES, FIRST_KEY, -1, "wrong reference count"},
        {ROOT_REFERENCES, 0, 0, "is used twice"},
        {ROOT_DEAD, FIRST_VALUE + 8, -1, "the dead list is wrong"},
        {ROOT_DEAD, FIRST_VALUE + 16, -1, "the dead list is wrong"},
        {ROOT_SNAPSHOTS_COPY, FIRST_VALUE + 72, 1, "the copies of the snapshot tree differ"},
        {ROOT_SNAPSHOTS_COPY, 0, 0, "the copies of the snapshot tree differ"},
    };

    make_image_to_forge();
    for (size_t i = 0; i < COUNT_OF(forgeries); i++) {
        sh("cp image forged");
        forge(forgeries[i].root, forgeries[i].offset, forgeries[i].addend);
        sh_refused(1, forgeries[i].message, READER "forged verify # forgery %zu", i);
        cr_expect_eq(sh_try("btreefsck forged")->status, 4, "forgery %zu", i);
    }
}

Test(reader, reads_a_snapshot_through_either_copy_of_the_tree)
{
    make_image_to_forge();
    foreach (root, "232", "480") {
        sh("cp image forged; printf x | poke forged $(($(od -An -tu8 -j %s -N 8 image) * 512 + "
           "4000))",
           root);
        sh(READER "--snapshot one forged lookup text; btreefsctl cat --snapshot one forged text | "
                  "cmp - model/text");
        sh_refused(1, "wrong checksum in the block", READER "forged verify");
    }
}

/* ---- The images in tests/compat ---- */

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

Test(reader, reads_the_released_images_as_export_does)
{
    foreach (version, "v1", "v2") {
        sh("zstd -qdf \"$BTREEFS_SOURCE\"/tests/compat/%s/image.zst -o image", version);
        sh(READER "image verify");
        expect_same_as_export("");
        expect_same_as_export("--snapshot first");
        expect_same_as_export("--snapshot second");
        sh_refused(1, "wrong checksum in the data", READER "--snapshot damaged image digests");
    }
}
