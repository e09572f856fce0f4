/* Every release must pass these on what tests/compat has from releases 1.0.0 and 2.0.0. */
#include "attr/xattr.h"
#include "format/geometry.h"
#include "format/node.h"
#include "format/refs.h"
#include "tests/support/shell.h"
#include "volume/volume.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <unistd.h>
#include <zstd.h>

#define COMPAT "\"$BTREEFS_SOURCE\"/tests/compat"

SCRATCH_SUITE(compat);

static const char *version;

/* `kind` is the image's folder, and perhaps the word "upgraded". */
static void unpack_image(const char *kind)
{
    version = kind[1] == '1' ? "v1" : "v2";
    sh("mkdir -p mnt; ! mountpoint -q mnt || btreefsctl umount mnt\n"
       "zstd -qdf " COMPAT "/%s/image.zst -o img; chmod 644 img",
       version);
    if (strstr(kind, "upgraded"))
        sh("btreefsctl upgrade img");
}

#define IMAGES "v1", "v1 upgraded", "v2"

static void assert_holds(const char *directory, const char *expected)
{
    sh(COMPAT "/describe.sh %s | diff " COMPAT "/%s/%s.txt - >&2", directory, version, expected);
}

static void assert_snapshots_intact(void)
{
    assert_holds("mnt/.btreefs/snapshots/first", "first");
    assert_holds("mnt/.btreefs/snapshots/second", "second");
}

Test(compat, the_images_are_those_that_were_released)
{
    sh_prints("4023405404 118596",
              "cd " COMPAT "/v1; cat image.zst {first,second,live}.txt | cksum");
    sh_prints("2315668981 180617",
              "cd " COMPAT
              "/v2; cat {image,branch,streams}.zst {first,second,branch,live}.txt | cksum");
}

Test(compat, checks_clean_apart_from_the_snapshot_that_is_marked_damaged)
{
    foreach (kind, IMAGES) {
        unpack_image(kind);
        sh_prints("[\"clean\",[[\"data\",\"damaged\",\"/spoilt\",true]]]",
                  "btreefsck --json img | "
                  "jq -c '[.status, [.findings[] | [.code, .snapshot, .path, .known]]]'");
    }
}

Test(compat, keeps_its_settings_and_its_list_of_snapshots)
{
    foreach (kind, IMAGES) {
        unpack_image(kind);
        sh("[[ $(field img label) == 'format version %c' ]]", version[1]);
        sh_prints("6f1d3c0a-52b7-4e89-a4c1-0b7ee5f50001\n1073741824\n20\nzstd:7",
                  "for name in uuid cap_bytes max_keys compression; do field img $name; done");
        sh_prints("damaged! first second 10s 11s 12s 13s 14s 15s 16s 17s 18s 19s 20s 21s last",
                  "btreefsctl snapshot list --json img | "
                  "jq -r 'map(.name + if .damaged then \"!\" else \"\" end) | join(\" \")' | "
                  "sed -E 's/s{253}/s/g'");
    }
}

Test(compat, the_live_tree_and_the_snapshots_read_as_they_were_written)
{
    skip_unless_root();
    foreach (kind, IMAGES) {
        unpack_image(kind);
        sh("btreefs -o ro img mnt");
        assert_holds("mnt", "live");
        assert_snapshots_intact();
        sh_refused(1, "Input/output error", "cat mnt/.btreefs/snapshots/damaged/spoilt");
    }
}

/* A listing would give the kernel the names, and so hide a change in how they are hashed. */
Test(compat, names_are_found_by_their_hashes)
{
    foreach (kind, IMAGES) {
        unpack_image(kind);
        sh_prints("user.0be5932\nuser.1fcb078\nuser.1fcb078",
                  "for path in user.0be5932 user.1fcb078 gap/user.1fcb078; do\n"
                  "    btreefsctl cat img twins/$path\n"
                  "done");
        sh_refused(1, "No such file", "btreefsctl cat img twins/gap/user.0be5932");
    }
}

Test(compat, a_writer_finishes_what_was_left_unfinished_and_changes_no_file)
{
    skip_unless_root();
    foreach (kind, "v1", "v2") {
        unpack_image(kind);
        const long long before = sh_number("field img used_bytes");
        sh("btreefs img mnt; btreefsctl umount mnt; btreefsck img; btreefs -o ro img mnt");
        assert_holds("mnt", "live");
        /* The orphan and the file that only the half-deleted snapshot held have 9000 bytes each. */
        cr_assert(sh_number("field img used_bytes") <= before - 18000);
    }
}

Test(compat, can_be_written_to_and_checked_again)
{
    skip_unless_root();
    foreach (kind, IMAGES) {
        unpack_image(kind);
        sh("btreefs img mnt; seq 50000 >new\n"
           "for file in raw-large zstd-large; do\n"
           "    cp mnt/data/$file .; poke $file 70000 <new; poke mnt/data/$file 70000 <new\n"
           "done\n"
           "cp new mnt/wide; rm -r mnt/wide/*[0-4] mnt/twins mnt/attributes "
           "mnt/data/islands-again\n"
           "btreefsctl snapshot create mnt later; btreefsctl snapshot delete mnt last\n"
           "btreefsctl umount mnt; btreefsck img; btreefs -o ro img mnt\n"
           "cmp new mnt/wide/new; cmp {.,mnt/data}/raw-large; cmp {.,mnt/data}/zstd-large");
        cr_assert_eq(sh_number("ls mnt/wide | wc -l"), 226);
        assert_snapshots_intact();
    }
}

Test(compat, can_be_compacted_and_rolled_back)
{
    skip_unless_root();
    foreach (kind, IMAGES) {
        unpack_image(kind);
        sh("btreefsctl compact --force img; btreefs -o ro img mnt");
        assert_snapshots_intact();
        sh_refused(1, "Input/output error", "cat mnt/.btreefs/snapshots/damaged/spoilt");
        sh("btreefsctl umount mnt\n"
           "btreefsctl snapshot rollback --force img first; btreefsck img; btreefs -o ro img mnt");
        assert_holds("mnt", "first");
    }
}

Test(compat, the_branch_reads_as_it_was_written_also_once_it_stands_alone)
{
    skip_unless_root();
    unpack_image("v2");
    sh("mv img image; zstd -qd " COMPAT "/v2/branch.zst -o branch; chmod 644 branch\n"
       "btreefsck branch; btreefs -o ro branch mnt");
    assert_holds("mnt", "branch");
    assert_holds("mnt/.btreefs/snapshots/second", "second");
    sh_refused(1, "--force", "btreefsctl snapshot delete image second");
    sh("btreefsctl umount mnt; btreefsctl flatten branch; rm image; btreefs -o ro branch mnt");
    assert_holds("mnt", "branch");
}

Test(compat, the_streams_give_their_snapshots_and_can_be_followed_by_a_new_one)
{
    skip_unless_root();
    unpack_image("v2");
    sh("zstd -qdc " COMPAT "/v2/streams.zst | btreefsctl receive copy\n"
       "btreefsctl send --since second img last | btreefsctl receive copy\n"
       "btreefsck copy; btreefs -o ro copy mnt");
    assert_snapshots_intact();
}

Test(compat, abbreviations_that_release_1_took_still_work)
{
    sh("mkdir src; mkbtreefs img; mkbtreefs --fo img; mkbtreefs --for --e CP437 --from src img\n"
       "btreefsctl import --e CP437 img src; btreefsctl ls --h | grep Usage");
}

Test(compat, a_mount_answers_the_requests_of_release_1)
{
    sh("skip_unless_fuse; mkdir mnt; mkbtreefs --label name img; btreefs img mnt\n"
       "btreefsctl snapshot create mnt one");
    const int root = open("mnt", O_RDONLY);
    uint8_t info[184] = {0}, snapshot[296] = {0};
    cr_assert(ioctl(root, _IOR(0xb7, 1, info), info) == 0 &&
              ioctl(root, _IOWR(0xb7, 4, snapshot), snapshot) == 0);
    close(root);
    cr_assert_str_eq((char *)info, "name");
    cr_assert_eq(info[80], FORMAT_VERSION);
    cr_assert_str_eq((char *)snapshot + 40, "one");
}

/* ---- What the images cover ---- */

Test(compat, format_2_has_a_use_of_all_that_it_adds)
{
    unpack_image("v2");
    sh("mv img image; zstd -qd " COMPAT "/v2/branch.zst -o branch");
    sh_prints("base-blocks base-extents dead-entries hints identities packed-blocks shared-ranges "
              "slices spare",
              "for file in image branch; do \"$BTREEFS_BIN\"/../tests/btreefs-reader $file census; "
              "done |\n"
              "    cut -f 1 | sort -u | paste -s -d ' '");
}

struct coverage {
    struct store *store;
    unsigned top_level[BLOCK_DEAD + 1];
    unsigned types, layouts, codecs; /* masks */
    unsigned cut_frames, later_ordinals, inner_xattrs;
};

static void cover_extent(struct coverage *seen, const struct disk_extent *extent)
{
    seen->codecs |= 1U << extent->codec;
    if (extent->codec != CODEC_ZSTD)
        return;
    static char frame[CHUNK_BYTES];
    cr_assert_eq(store_read_data(seen->store, get64(extent->addr), 0, frame, get32(extent->stored)),
                 0);
    seen->cut_frames +=
        ZSTD_getFrameContentSize(frame, get32(extent->stored)) > get32(extent->length);
}

static void cover_entry(struct coverage *seen, enum block_type type, struct node_entry entry)
{
    struct disk_extent extent;
    if (type == BLOCK_DIRECTORY || type == BLOCK_XATTRS)
        seen->later_ordinals += (entry.key & ORDINAL_MASK) != 0;
    if (type == BLOCK_EXTENTS)
        extent_load(&extent, entry.value);
    if (type == BLOCK_EXTENTS || (type == BLOCK_XATTRS && xattr_extent(&entry, &extent)))
        cover_extent(seen, &extent);
    else
        seen->inner_xattrs += type == BLOCK_XATTRS;
}

static int cover_block(void *context, struct disk_ptr *ptr, struct block_id id)
{
    struct coverage *seen = context;
    struct disk_block block;
    TRY(store_copy_block(seen->store, ptr, id, &block));
    seen->top_level[id.type] = max_u64(seen->top_level[id.type], block.header.level);
    for (unsigned i = 0; id.type != BLOCK_TABLE && i < node_count(&block); i++)
        cover_entry(seen, id.type, node_entry(&block, i));
    for (unsigned i = 0; id.type == BLOCK_TABLE && id.level == 0 && i < TABLE_SLOTS; i++) {
        seen->types |= 1U << (get16(block.inodes[i].mode) >> 12);
        seen->layouts |= 1U << block.inodes[i].layout;
    }
    return refs_of_block(&block, &(struct ref_visitor){.block = cover_block, .context = seen});
}

Test(compat, format_1_has_a_use_of_every_structure)
{
    unpack_image("v1");
    struct volume *volume;
    struct error error;
    cr_assert_eq(volume_open_path("img", STORE_READ, MIB, &volume, &error), 0, "%s", error.text);
    struct coverage seen = {.store = volume_store(volume)};
    struct disk_roots *roots = &seen.store->roots;
    const struct ref_visitor visitor = {.block = cover_block, .context = &seen};
    cr_assert_eq(refs_of_roots(roots, &visitor), 0);

    cr_assert_eq(map_height(div_up(get64(seen.store->super.length), GROUP_UNITS)), 1);
    for (unsigned type = BLOCK_TABLE; type <= BLOCK_DEAD; type++)
        cr_assert_geq(seen.top_level[type], type == BLOCK_SNAPSHOTS ? 1 : 2, "type %u", type);
    cr_assert_eq(__builtin_popcount(seen.types), 8, "seven types of file, and a free slot");
    cr_assert_eq(seen.layouts, 7);
    cr_assert_eq(seen.codecs, 7);
    cr_assert(seen.cut_frames > 0 && seen.later_ordinals > 0 && seen.inner_xattrs > 0);
    cr_assert_eq(get32(roots->live.table.orphans), 1);
    cr_assert_lt(get64(roots->sweep_next), get64(roots->sweep_end));
    volume_abandon(volume);
}
