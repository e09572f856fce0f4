#include "tests/support/sample.h"

#include "attr/xattr.h"
#include "data/file.h"
#include "format/geometry.h"
#include "format/refs.h"
#include "history/snapshot.h"
#include "names/namespace.h"
#include "tests/support/importer.h"
#include "volume/copy.h"
#include "volume/volume.h"

#include <sys/sysmacros.h>

#define CACHE_BYTES (4 * MIB)

static inode_id add(struct volume *volume, inode_id dir, const char *name, struct new_inode spec)
{
    struct attr attr;
    MUST(namespace_create(volume, dir, name, &spec, &attr));
    return attr.stat.st_ino;
}

/* Bytes that compress, are never zero, and differ from file to file and page to page. */
static void put(struct volume *volume, inode_id file, uint64_t offset, size_t size, unsigned salt)
{
    static uint8_t bytes[3 * CHUNK_BYTES];
    for (size_t i = 0; i < size; i++)
        bytes[i] = (uint8_t)(1 + ((offset + i) / 61 * (2 * salt + 1) + file * 7 + i % 3) % 255);
    MUST(file_write(volume, file, offset, bytes, size, WRITE_NOW));
}

static inode_id add_file(struct volume *volume, inode_id dir, const char *name, size_t size)
{
    inode_id file = add(volume, dir, name, (struct new_inode){.mode = S_IFREG | 0644});
    put(volume, file, 0, size, 0);
    return file;
}

static void add_xattrs(struct volume *volume, inode_id node)
{
    static const char value[2000] = "a value";
    for (unsigned i = 0; i < 20; i++) {
        char name[32];
        snprintf(name, sizeof name, "user.attribute-%u", i);
        MUST(xattr_set(volume, node,
                       &(struct xattr_change){
                           .name = name, .value = value, .size = i == 3 ? sizeof value : 250}));
    }
}

static void populate(struct volume *volume, unsigned files)
{
    const struct new_inode directory = {.mode = S_IFDIR | 0755};
    inode_id many = add(volume, ROOT_ID, "many", directory);
    inode_id outer = add(volume, ROOT_ID, "outer", directory);
    inode_id inner = add(volume, outer, "inner", directory);
    add(volume, inner, "empty", directory);
    for (unsigned i = 0; i < files; i++) {
        char name[MAX_NAME];
        snprintf(name, sizeof name, "file-%0*u", i % 2 ? 4 : 120, i);
        add_file(volume, many, name, i % 16 ? 40 : 5000);
    }
    add_file(volume, inner, "large", 2 * CHUNK_BYTES + 777);
    inode_id scattered = add_file(volume, outer, "scattered", 0);
    for (uint64_t page = 0; page < files; page += 2)
        put(volume, scattered, page * PAGE_BYTES, 600, 0);
    inode_id linked = add_file(volume, outer, "linked", 9000);
    MUST(namespace_link(volume, linked, many, "other-name", NULL));
    add_xattrs(volume, linked);

    char target[600] = "";
    memset(target, 'x', sizeof target - 1);
    add(volume, ROOT_ID, "long-link", (struct new_inode){.mode = S_IFLNK | 0777, .target = target});
    add(volume, ROOT_ID, "link",
        (struct new_inode){.mode = S_IFLNK | 0777, .target = "outer/inner"});
    add(volume, ROOT_ID, "null",
        (struct new_inode){.mode = S_IFCHR | 0666, .device = makedev(1, 3)});
}

static void pack(struct volume *volume)
{
    static uint8_t bytes[5 * PAGE_BYTES + 300];
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = (uint8_t)(1 + i / 50 % 251);
    const struct step step = {.inode = add_file(volume, ROOT_ID, "slices", 0),
                              .flags = PAGE_BYTES,
                              .size = sizeof bytes,
                              .bytes = bytes};
    const inode_id original = add_file(volume, ROOT_ID, "original", CHUNK_BYTES + 9000),
                   copy = add_file(volume, ROOT_ID, "copy", 0);
    uint64_t done;
    MUST(copy_range(volume, &(struct file_copy){original, copy, .size = UINT32_MAX}, &done));
    put(volume, copy, 2 * PAGE_BYTES, 100, 1);
    MUST(importer_run(volume, &step));
    volume_set_batch(volume, true);
}

static void change(struct volume *volume, const char *snapshot, unsigned round)
{
    struct attr many, outer, inner, large;
    char name[32];
    MUST(snapshot_create(volume, snapshot));
    MUST(namespace_lookup(volume, ROOT_ID, "many", &many));
    MUST(namespace_lookup(volume, ROOT_ID, "outer", &outer));
    MUST(namespace_lookup(volume, outer.stat.st_ino, "inner", &inner));
    MUST(namespace_lookup(volume, inner.stat.st_ino, "large", &large));
    put(volume, large.stat.st_ino, PAGE_BYTES * 5 * round, 6000, round);
    snprintf(name, sizeof name, "file-%04u", 2 * round + 1);
    MUST(namespace_unlink(volume, many.stat.st_ino, name));
    add_file(volume, outer.stat.st_ino, snapshot, 3000);
}

struct memdev *sample_build(struct sample_options options)
{
    struct memdev *disk = memdev_new();
    struct volume *volume;
    const struct volume_settings settings = {.hash_key = "sample",
                                             .format = options.format,
                                             .max_keys = options.max_keys,
                                             .zstd_level = options.zstd_level,
                                             .hash_bits = options.hash_bits};
    MUST(volume_format(&disk->device, &settings, CACHE_BYTES, &volume));
    volume_freeze_clock(volume, (struct timespec){.tv_sec = 1700000000});
    populate(volume, options.files);
    if (options.packed)
        pack(volume);
    if (options.snapshots) {
        change(volume, "first", 1);
        change(volume, "second", 2);
    }
    MUST(volume_close(volume));
    return disk;
}

struct volume *sample_open(struct memdev *disk, enum store_mode mode)
{
    struct volume *volume;
    struct error error;
    MUST(volume_open(&disk->device, mode, CACHE_BYTES, &volume, &error));
    return volume;
}

struct lister {
    struct store *store;
    sample_parts parts;
    struct unit_set seen;
};

static bool list_new(struct lister *lister, struct sample_part part)
{
    if (unit_set_has_any(&lister->seen, part.addr, part.units))
        return false;
    MUST(unit_set_add(&lister->seen, part.addr, part.units));
    MUST(ARRAY_PUSH(&lister->parts, part));
    return true;
}

static int list_data(void *context, struct data_ref ref)
{
    list_new(context, (struct sample_part){.addr = get64(*ref.addr), .units = ref.units});
    return 0;
}

static int list_block(void *context, struct disk_ptr *ptr, struct block_id id)
{
    struct lister *lister = context;
    struct disk_block block;
    TRY(store_copy_block(lister->store, ptr, id, &block));
    id.level = block.header.level;
    if (!list_new(lister, (struct sample_part){id, ptr_addr(ptr), ptr_units(ptr)}))
        return 0;
    return refs_of_block(&block, &(struct ref_visitor){list_block, list_data, lister});
}

static int by_address(const void *a, const void *b)
{
    return compare_u64(((const struct sample_part *)a)->addr,
                       ((const struct sample_part *)b)->addr);
}

sample_parts sample_list(struct memdev *disk)
{
    struct volume *volume = sample_open(disk, STORE_READ);
    struct lister lister = {.store = volume_store(volume)};
    const struct disk_super *super = &lister.store->super;
    MUST(
        refs_of_roots(&lister.store->roots, &(struct ref_visitor){list_block, list_data, &lister}));
    const unsigned level = map_height(div_up(get64(super->length), GROUP_UNITS));
    for (uint32_t i = 0; i < MAP_TOP_ENTRIES; i++)
        if (get32(super->map[i].used))
            list_new(&lister, (struct sample_part){{BLOCK_MAP, i, level},
                                                   map_home(level, i, super->map[i].side),
                                                   PAGE_UNITS});
    volume_abandon(volume);
    unit_set_free(&lister.seen);
    ARRAY_SORT(&lister.parts, by_address);
    return lister.parts;
}

struct sample_part sample_find(struct memdev *disk, enum block_type type, unsigned level)
{
    sample_parts parts = sample_list(disk);
    size_t i = 0;
    while (i < parts.count && (parts.items[i].id.type != type || parts.items[i].id.level != level))
        i++;
    REQUIRE(i < parts.count);
    struct sample_part part = parts.items[i];
    ARRAY_FREE(&parts);
    return part;
}
