/* Every release must pass these on tests/compat/v1, which release 1.0.0 wrote. */
#include "attr/xattr.h"
#include "format/geometry.h"
#include "format/node.h"
#include "format/refs.h"
#include "tests/support/shell.h"
#include "volume/volume.h"

#include <zstd.h>

#define COMPAT "\"$BTREEFS_SOURCE\"/tests/compat"

static void unpack_image(void)
{
    scratch_enter();
    sh("zstd -qd " COMPAT "/v1/image.zst -o img; chmod 644 img; mkdir mnt");
}

TestSuite(compat, .init = unpack_image, .fini = scratch_leave);

static void assert_holds(const char *directory, const char *expected)
{
    sh(COMPAT "/describe.sh %s | diff " COMPAT "/v1/%s.txt -", directory, expected);
}

static void assert_snapshots_intact(void)
{
    assert_holds("mnt/.btreefs/snapshots/first", "first");
    assert_holds("mnt/.btreefs/snapshots/second", "second");
}

Test(compat, the_image_is_the_one_that_was_released)
{
    sh_prints("4023405404 118596",
              "cd " COMPAT "/v1; cat image.zst {first,second,live}.txt | cksum");
}

Test(compat, checks_clean_apart_from_the_snapshot_that_is_marked_damaged)
{
    sh_prints("[\"clean\",[[\"data\",\"damaged\",\"/spoilt\",true]]]",
              "btreefsck --json img | "
              "jq -c '[.status, [.findings[] | [.code, .snapshot, .path, .known]]]'");
}

Test(compat, keeps_its_settings_and_its_list_of_snapshots)
{
    sh_prints("format version 1\n6f1d3c0a-52b7-4e89-a4c1-0b7ee5f50001\n1073741824\n20\nzstd:7",
              "for name in label uuid cap_bytes max_keys compression; do field img $name; done");
    sh_prints("damaged! first second 10s 11s 12s 13s 14s 15s 16s 17s 18s 19s 20s 21s last",
              "btreefsctl snapshot list --json img | "
              "jq -r 'map(.name + if .damaged then \"!\" else \"\" end) | join(\" \")' | "
              "sed -E 's/s{253}/s/g'");
}

Test(compat, the_live_tree_and_the_snapshots_read_as_they_were_written)
{
    skip_unless_root();
    sh("btreefs -o ro img mnt");
    assert_holds("mnt", "live");
    assert_snapshots_intact();
    sh_refused(1, "Input/output error", "cat mnt/.btreefs/snapshots/damaged/spoilt");
}

/* A listing would give the kernel the names, and so hide a change in how they are hashed. */
Test(compat, names_are_found_by_their_hashes)
{
    sh_prints("user.0be5932\nuser.1fcb078\nuser.1fcb078",
              "for path in user.0be5932 user.1fcb078 gap/user.1fcb078; do\n"
              "    btreefsctl cat img twins/$path\n"
              "done");
    sh_refused(1, "No such file", "btreefsctl cat img twins/gap/user.0be5932");
}

Test(compat, a_writer_finishes_what_was_left_unfinished_and_changes_no_file)
{
    skip_unless_root();
    const long long before = sh_number("field img used_bytes");
    sh("btreefs img mnt; btreefsctl umount mnt; btreefsck img; btreefs -o ro img mnt");
    assert_holds("mnt", "live");
    /* The orphan and the file that only the half-deleted snapshot held have 9000 bytes each. */
    cr_assert(sh_number("field img used_bytes") <= before - 18000);
}

Test(compat, can_be_written_to_and_checked_again)
{
    skip_unless_root();
    sh("btreefs img mnt; seq 50000 >new\n"
       "for file in raw-large zstd-large; do\n"
       "    cp mnt/data/$file .; poke $file 70000 <new; poke mnt/data/$file 70000 <new\n"
       "done\n"
       "cp new mnt/wide; rm -r mnt/wide/*[0-4] mnt/twins mnt/attributes mnt/data/islands-again\n"
       "btreefsctl snapshot create mnt later; btreefsctl snapshot delete mnt last\n"
       "btreefsctl umount mnt; btreefsck img; btreefs -o ro img mnt\n"
       "cmp new mnt/wide/new; cmp {.,mnt/data}/raw-large; cmp {.,mnt/data}/zstd-large");
    cr_assert_eq(sh_number("ls mnt/wide | wc -l"), 226);
    assert_snapshots_intact();
}

Test(compat, can_be_compacted_and_rolled_back)
{
    skip_unless_root();
    sh("btreefsctl snapshot delete img damaged; btreefsctl compact img\n"
       "btreefsctl snapshot rollback --force img first; btreefsck img; btreefs -o ro img mnt");
    assert_holds("mnt", "first");
}

/* ---- What the image covers ---- */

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

Test(compat, the_image_uses_every_structure_of_the_format)
{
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
