/* Images whose checksums are right and whose contents are not: each is found, and repaired. */
#include "data/data.h"
#include "data/decoder.h"
#include "history/snapshot.h"
#include "names/directory.h"
#include "names/path.h"
#include "space/deadlist.h"
#include "space/refcount.h"
#include "space/release.h"
#include "tests/support/findings.h"
#include "tests/support/rig.h"
#include "volume/volume.h"

#include <criterion/criterion.h>

static struct memdev *disk;
static struct volume *volume;
static struct store *store;

static struct inode at(const char *path)
{
    struct attr attr;
    struct inode inode;
    cr_assert_eq(path_resolve(volume, ROOT_ID, path, false, &attr), 0);
    cr_assert_eq(inode_read(volume, attr.stat.st_ino, &inode), 0);
    return inode;
}

/* Opens a transaction without the lock, so that a test can mix in calls that take it. */
static void begin_in(unsigned format)
{
    disk = sample_build(
        (struct sample_options){.files = 30, .max_keys = 5, .format = format, .snapshots = true});
    volume = sample_open(disk, STORE_WRITE);
    store = volume_store(volume);
    cr_assert_eq(txn_begin(store, RESERVE_ALL), 0);
}

static void begin(void)
{
    begin_in(FORMAT_VERSION);
}

static void begin_again_in_format_1(void)
{
    txn_end(store, -ECANCELED);
    volume_abandon(volume);
    memdev_free(disk);
    begin_in(1);
}

TestSuite(check, .init = begin);

static void expect(enum finding_kind kind, const char *path)
{
    cr_assert_eq(txn_end(store, release_retired(store)), 0);
    store->changed = true;
    cr_assert_eq(store_commit(store), 0);
    volume_abandon(volume);

    struct findings findings = findings_of_repair(disk);
    const struct finding *finding = findings_find(&findings, kind, 0);
    cr_assert(finding, "no %s", finding_code(kind));
    if (path)
        cr_assert_str_eq(finding->path ? finding->path : "(none)", path);
    cr_assert(checks_clean(disk));
    findings_free(&findings);
    memdev_free(disk);
}

static void put_entry(struct inode *dir, uint64_t key, const char *name, const struct inode *target)
{
    uint8_t value[MAX_VALUE];
    struct disk_dirent *dirent = (struct disk_dirent *)value;
    *dirent = (struct disk_dirent){put32(target->number), (uint8_t)(inode_mode(target) >> 12)};
    memcpy(dirent->name, name, strlen(name));
    struct btree tree = inode_tree(store, dir, BLOCK_DIRECTORY);
    MUST(btree_insert(&tree, (struct node_entry){key, value, sizeof *dirent + strlen(name)}));
    add64(&dir->disk.size, 1);
    MUST(inode_write(volume, dir));
}

static uint64_t key_for(struct inode *dir, const char *name)
{
    struct dirent_place place;
    MUST(directory_find(store, dir, name_from(name), &place));
    return place.key;
}

static struct extent first_extent(const char *path)
{
    struct inode file = at(path);
    struct extent extent;
    MUST(extent_from(store, &file, 0, &extent));
    return extent;
}

/* Gives "outer/scattered" the data of another file as well. */
static void share_an_extent(void)
{
    struct inode file = at("outer/scattered");
    struct extent extent = first_extent("outer/second");
    extent.page = 1;
    MUST(extent_insert(store, &file, &extent));
    MUST(inode_write(volume, &file));
}

Test(check, finds_a_wrong_link_count)
{
    struct inode file = at("outer/linked");
    file.disk.links = put32(5);
    MUST(inode_write(volume, &file));
    expect(FOUND_LINKS, "/many/other-name");
}

Test(check, finds_a_wrong_link_count_of_a_directory)
{
    struct inode dir = at("outer");
    add32(&dir.disk.links, 1);
    MUST(inode_write(volume, &dir));
    expect(FOUND_INODE_COUNTS, "/outer");
}

Test(check, finds_a_key_that_is_not_the_hash)
{
    struct inode dir = at("outer"), file = at("outer/linked");
    put_entry(&dir, key_for(&dir, "something else"), "misfiled", &file);
    expect(FOUND_NAME_KEY, "/outer");
}

Test(check, finds_a_name_that_is_there_twice)
{
    struct inode dir = at("outer"), file = at("outer/scattered");
    put_entry(&dir, key_for(&dir, "linked") + 1, "linked", &file);
    expect(FOUND_NAME_KEY, "/outer");
}

Test(check, finds_a_directory_with_two_names)
{
    struct inode dir = at("outer/inner"), outer = at("outer");
    put_entry(&dir, key_for(&dir, "up"), "up", &outer);
    expect(FOUND_BAD_ENTRY, "/outer/inner/up");
}

Test(check, finds_a_name_in_a_snapshot_that_leads_to_the_wrong_file)
{
    struct inode dir = at("outer"), file = at("outer/scattered");
    const uint64_t key = key_for(&dir, "wrong");
    put_entry(&dir, key, "wrong", &file);
    MUST(txn_end(store, release_retired(store)));
    MUST(snapshot_create(volume, "third"));
    MUST(txn_begin(store, RESERVE_ALL));
    dir = at("outer");
    struct btree tree = inode_tree(store, &dir, BLOCK_DIRECTORY);
    MUST(btree_remove(&tree, key));
    add64(&dir.disk.size, -1);
    MUST(inode_write(volume, &dir));
    expect(FOUND_BAD_ENTRY, "/outer/wrong");
}

Test(check, finds_directories_that_form_a_loop)
{
    struct inode root = at("/"), outer = at("outer"), inner = at("outer/inner");
    MUST(directory_detach(volume, &root, key_for(&root, "outer"), &outer));
    MUST(directory_attach(volume, &inner, key_for(&inner, "up"), name_from("up"), &outer));
    MUST(inode_write(volume, &root) | inode_write(volume, &outer) | inode_write(volume, &inner));
    expect(FOUND_UNREACHABLE, NULL);
}

Test(check, finds_a_node_with_too_few_keys)
{
    store->super.max_keys = put16(50);
    expect(FOUND_TREE_FILL, "/many");
}

Test(check, finds_an_extent_past_the_end)
{
    struct inode file = at("outer/inner/large");
    file.disk.size = put64(100);
    MUST(inode_write(volume, &file));
    expect(FOUND_EXTENT_RANGE, "/outer/inner/large");
}

Test(check, finds_two_files_on_the_same_space_in_format_1)
{
    begin_again_in_format_1();
    share_an_extent();
    expect(FOUND_SHARED_SPACE, NULL);
}

Test(check, finds_a_reference_that_was_not_counted)
{
    share_an_extent();
    expect(FOUND_REFERENCES, NULL);
}

Test(check, finds_a_count_that_is_too_high)
{
    const struct extent extent = first_extent("outer/linked");
    MUST(refcount_raise(store, (struct range){get64(extent.disk.addr) + 1, 1}, 1));
    expect(FOUND_REFERENCES, NULL);
}

Test(check, finds_file_data_on_the_space_of_a_block)
{
    struct inode file = at("outer/scattered");
    struct extent extent = first_extent("outer/scattered");
    extent.page = 1;
    extent.disk.addr = store->roots.snapshots.addr;
    MUST(refcount_add(store, extent_range(&extent)));
    MUST(extent_insert(store, &file, &extent));
    MUST(inode_write(volume, &file));
    expect(FOUND_SHARED_SPACE, "/outer/scattered");
}

Test(check, lets_an_image_grow_past_a_pointer_that_led_outside_a_marked_snapshot)
{
    const uint64_t outside = disk->device.length + 8 * MIB;
    struct inode file = at("outer/scattered");
    struct extent extent = first_extent("outer/scattered");
    extent.page = 1;
    extent.disk.addr = put64(outside / UNIT_BYTES);
    extent.disk.birth = put64(store->generation);
    MUST(extent_insert(store, &file, &extent));
    MUST(inode_write(volume, &file));
    MUST(txn_end(store, release_retired(store)));
    MUST(snapshot_create(volume, "astray"));
    volume_abandon(volume);

    struct findings findings = findings_of_repair(disk);
    cr_assert(findings_find(&findings, FIXED_SNAPSHOT, 0));
    memdev_resize(disk, outside + MIB);
    cr_assert(checks_clean(disk));
    findings_free(&findings);
    memdev_free(disk);
}

Test(check, a_cached_frame_does_not_hide_a_wrong_stored_size)
{
    uint8_t text[CHUNK_BYTES], byte;
    memset(text, 'x', sizeof text);
    MUST(txn_end(store, 0));
    volume_set_compression(volume, 1);
    struct rig rig = {disk, volume};
    MUST(file_write(volume, rig_create(&rig, "framed"), 0, text, sizeof text, WRITE_NOW));
    MUST(volume_sync(volume));

    struct extent extent = first_extent("framed");
    cr_assert(extent_is_frame(&extent.disk));
    MUST(decoder_read(volume->decoder, store, &extent.disk, 0, &byte, 1));
    add32(&extent.disk.stored, 1);
    cr_assert_eq(decoder_read(volume->decoder, store, &extent.disk, 0, &byte, 1), ERR_CHECKSUM);
    volume_abandon(volume);
    memdev_free(disk);
}

Test(check, finds_damage_in_the_few_bytes_that_only_a_snapshot_has)
{
    struct inode file = at("outer/linked");
    const struct extent extent = first_extent("outer/linked");
    const uint64_t last = inode_size(&file) - 1;
    MUST(data_resize(volume, &file, last));
    MUST(inode_write(volume, &file));
    memdev_flip(disk, get64(extent.disk.addr) * UNIT_BYTES + last);
    expect(FOUND_DATA, "/many/other-name");
}

Test(check, gives_a_revived_file_space_of_its_own)
{
    share_an_extent();
    MUST(txn_end(store, release_retired(store)));
    MUST(store_commit(store));
    MUST(txn_begin(store, RESERVE_ALL));
    MUST(inode_write(volume, &(struct inode){.number = at("outer/scattered").number}));
    struct inode lost = at("outer/linked");
    add64(&lost.disk.xattrs.sum, 1); /* so that the repair searches for strays */
    MUST(inode_write(volume, &lost));
    expect(FIXED_INODE, "/outer/scattered");
}

Test(check, finds_leaked_space)
{
    MUST(txn_take_data(store, 3, &(uint64_t){0}));
    expect(FOUND_MAP_LEAKED, NULL);
}

Test(check, finds_space_in_use_that_is_marked_free)
{
    const struct extent extent = first_extent("outer/second");
    MUST(txn_discard(store, get64(extent.disk.addr), 1, get64(extent.disk.birth)));
    expect(FOUND_MAP_UNMARKED, NULL);
}

Test(check, finds_a_missing_dead_list_entry)
{
    struct btree tree = deadlist_tree(store);
    MUST(btree_remove(&tree, 0));
    expect(FOUND_DEAD_LIST, NULL);
}

Test(check, finds_a_dead_list_entry_for_live_data)
{
    const struct extent extent = first_extent("outer/first");
    MUST(txn_free_data(store, get64(extent.disk.addr), 1, get64(extent.disk.birth)));
    expect(FOUND_DEAD_LIST, NULL);
}

Test(check, finds_a_dead_list_entry_with_the_wrong_birth)
{
    struct btree tree = deadlist_tree(store);
    struct node_entry entry;
    MUST(btree_find(&tree, 0, &entry));
    struct disk_dead dead = *(const struct disk_dead *)entry.value;
    add64(&dead.birth, 1);
    MUST(btree_update(&tree, (struct node_entry){0, &dead, sizeof dead}));
    expect(FOUND_DEAD_LIST, NULL);
}

Test(check, finds_a_deletion_that_would_free_what_a_snapshot_holds)
{
    store->roots.sweep_end = store->roots.dead_next;
    expect(FOUND_DEAD_LIST, NULL);
}

Test(check, finds_wrong_totals_though_the_dead_list_is_lost)
{
    add64(&store->roots.live.data_bytes, 1);
    add64(&store->roots.dead.sum, 1);
    expect(FOUND_TOTALS, NULL);
}

Test(check, finds_wrong_totals)
{
    add64(&store->roots.live.data_bytes, 1);
    expect(FOUND_TOTALS, NULL);
}

Test(check, finds_an_address_in_a_base_that_the_image_does_not_have)
{
    struct inode root = at("/");
    root.disk.body.root.addr = put64(get64(root.disk.body.root.addr) | BASE_BIT);
    cr_assert_eq(inode_write(volume, &root), 0);
    expect(FOUND_TABLE_BLOCK, NULL);
}
