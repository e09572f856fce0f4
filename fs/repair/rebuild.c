#include "repair/rebuild.h"

#include "attr/acl.h"
#include "attr/xattr.h"
#include "check/claim.h"
#include "check/probe.h"
#include "data/data.h"
#include "repair/older.h"

#include <stdlib.h>

/* Each step reads the inode afresh and writes it back, since a spill may come between two. */
struct rebuild {
    struct repair *repair;
    struct rebuild_order order;
    uint32_t xattrs_source; /* the snapshot that an xattr last came from, or 0 */
    struct inode inode;
    struct salvaged salvaged;
    struct extent extent; /* being probed */
    uint64_t end;         /* of the last extent taken */
    gap_array missing;
};

static int load(struct rebuild *rebuild)
{
    return inode_read_live(rebuild->repair->volume, rebuild->order.number, &rebuild->inode);
}

static int save(struct rebuild *rebuild)
{
    return inode_write(rebuild->repair->volume, &rebuild->inode);
}

static int note(struct rebuild *rebuild, enum finding_kind kind, uint64_t offset, uint64_t length)
{
    return mend_note(rebuild->repair, (struct problem){.kind = kind,
                                                       .inode = rebuild->order.number,
                                                       .offset = offset,
                                                       .length = length});
}

/* What comes with the inode needs no word of its own. */
static int note_older(struct rebuild *rebuild, enum finding_kind kind, const struct older *older,
                      uint64_t offset, uint64_t length)
{
    if (rebuild->order.source && older->snapshot == rebuild->order.source->snapshot)
        return 0;
    return mend_note(rebuild->repair, (struct problem){.kind = kind,
                                                       .inode = rebuild->order.number,
                                                       .source = older->snapshot->id,
                                                       .offset = offset,
                                                       .length = length});
}

/* The inode to look for in the snapshots. */
static struct inode identity(const struct rebuild *rebuild)
{
    return rebuild->order.source ? rebuild->order.source->inode : rebuild->inode;
}

static int clear_tree(struct rebuild *rebuild, enum block_type type)
{
    TRY(load(rebuild));
    if (type == BLOCK_XATTRS) {
        rebuild->inode.disk.xattrs = (struct disk_ptr){0};
    } else {
        rebuild->inode.disk.layout = LAYOUT_TREE;
        memset(&rebuild->inode.disk.body, 0, sizeof rebuild->inode.disk.body);
    }
    return save(rebuild);
}

static int take_apart(struct rebuild *rebuild, enum block_type type)
{
    struct btree tree = inode_tree(rebuild->repair->store, &rebuild->inode, type);
    salvage_free(&rebuild->salvaged);
    TRY(salvage_entries(rebuild->repair, &tree, &rebuild->salvaged));
    MEND_STEP(rebuild->repair, clear_tree(rebuild, type));
    return 0;
}

/* ---- Directories ---- */

/* An entry from a node that may be outdated counts only if its inode points back at it. */
static bool is_confirmed(struct rebuild *rebuild, struct node_entry entry)
{
    struct inode target;
    return inode_read_live(rebuild->repair->volume, dirent_place_of(entry).inode, &target) == 0 &&
           get32(target.disk.parent) == rebuild->order.number &&
           get64(target.disk.name_key) == entry.key;
}

static int insert_entry(struct rebuild *rebuild, struct node_entry entry, bool *inserted)
{
    struct node_entry other = {0};
    TRY(load(rebuild));
    struct btree tree = inode_tree(rebuild->repair->store, &rebuild->inode, BLOCK_DIRECTORY);
    int err = name_find(&tree, name_in(BLOCK_DIRECTORY, entry), &other);
    *inserted = err == -ENOENT && other.key != 0;
    if (!*inserted)
        return err == -ENOENT ? 0 : err;
    /* Keys come in order, so the old one is free unless it is below the first free one. */
    if ((entry.key ^ other.key) > ORDINAL_MASK || entry.key < other.key ||
        btree_find(&tree, entry.key, &(struct node_entry){0}) == 0)
        entry.key = other.key;
    TRY(btree_insert(&tree, entry));
    return save(rebuild);
}

static int restore_entry(struct rebuild *rebuild, size_t index)
{
    const struct node_entry entry = salvage_entry(&rebuild->salvaged, index);
    return rebuild->salvaged.entries.items[index].certain || is_confirmed(rebuild, entry)
               ? insert_entry(rebuild, entry, &(bool){false})
               : 0;
}

int mend_add_name(struct repair *repair, const struct lead *lead)
{
    uint8_t value[MAX_VALUE];
    struct disk_dirent *dirent = (struct disk_dirent *)value;
    const size_t length = strlen(lead->name);
    dirent->inode = put32(lead->place.inode);
    dirent->type = (uint8_t)(lead->place.type >> 12);
    memcpy(dirent->name, lead->name, length);
    struct rebuild rebuild = {.repair = repair, .order.number = lead->dir};
    const struct node_entry entry = {lead->place.key, value, sizeof *dirent + length};
    bool inserted = false;
    MEND_STEP(repair, insert_entry(&rebuild, entry, &inserted));
    if (!inserted || !survey_tally(&repair->survey, lead->place.inode))
        return 0; /* or else the inode has been reported */
    char *name = strdup(lead->name);
    return name ? mend_note(repair, (struct problem){.kind = FIXED_OLDER_NAME,
                                                     .inode = lead->dir,
                                                     .source = lead->snapshot,
                                                     .name = name,
                                                     .entry = lead->place})
                : -ENOMEM;
}

/* Whether it comes back depends on its inode, and so has to wait until all have been seen. */
static int keep_lead(void *context, const struct older *older, struct node_entry entry)
{
    struct rebuild *rebuild = context;
    const struct name name = name_in(BLOCK_DIRECTORY, entry);
    const struct lead lead = {rebuild->order.number, dirent_place_of(entry), older->snapshot->id,
                              strndup(name.text, name.length)};
    const int err = lead.name ? ARRAY_PUSH(&rebuild->repair->leads, lead) : -ENOMEM;
    if (err)
        free(lead.name);
    return err;
}

static int rebuild_directory(struct rebuild *rebuild)
{
    TRY(take_apart(rebuild, BLOCK_DIRECTORY));
    for (size_t i = 0; i < rebuild->salvaged.entries.count; i++)
        MEND_STEP(rebuild->repair, restore_entry(rebuild, i));
    const struct inode inode = identity(rebuild);
    if (rebuild->salvaged.incomplete)
        TRY(older_entries(rebuild->repair, &inode, BLOCK_DIRECTORY, &rebuild->salvaged, keep_lead,
                          rebuild));
    return rebuild->order.source ? 0 : note(rebuild, FIXED_DIRECTORY, 0, 0);
}

/* ---- File data ---- */

/* Puts a part of rebuild->extent into the file, or with `copy` a copy of its `bytes`. */
static int restore_run(struct rebuild *rebuild, size_t offset, size_t length, const uint8_t *bytes,
                       bool copy)
{
    struct volume *volume = rebuild->repair->volume;
    struct extent part = rebuild->extent;
    part.page += offset / PAGE_BYTES;
    TRY(load(rebuild));
    struct encoded encoded;
    encoder_plain(bytes, length, &encoded);
    if (copy || part.disk.codec == CODEC_PAGED) {
        part.disk = encoded.extent;
        part.disk.addr = put64(get64(rebuild->extent.disk.addr) + offset / UNIT_BYTES);
        part.disk.birth = rebuild->extent.disk.birth;
    }
    rebuild->inode.disk.size = put64(max_u64(inode_size(&rebuild->inode), extent_end(&part)));
    bool outside =
        claim_is_outside(&volume->store, get64(part.disk.addr), extent_units(&part.disk));
    TRY(copy || outside ? data_store(volume, &rebuild->inode, part.page, &encoded)
                        : extent_insert(&volume->store, &rebuild->inode, &part));
    return save(rebuild);
}

static int on_good_run(void *context, size_t offset, size_t length, const uint8_t *bytes)
{
    struct rebuild *rebuild = context;
    MEND_STEP(rebuild->repair,
              restore_run(rebuild, offset, length, bytes, rebuild->order.copy_data));
    return 0;
}

static int on_bad_run(void *context, size_t offset, size_t length)
{
    struct rebuild *rebuild = context;
    const uint64_t start = extent_start(&rebuild->extent) + offset;
    return ARRAY_PUSH(&rebuild->missing, (struct gap){start, start + length, true});
}

/* Notes the parts of [rebuild->end, end) that a lost node may have mapped. */
static int note_gaps(struct rebuild *rebuild, uint64_t end)
{
    for (; rebuild->order.gaps < rebuild->order.gaps_end; rebuild->order.gaps++) {
        const struct problem *gap = rebuild->order.gaps;
        if (gap->kind != FOUND_EXTENT_NODE)
            continue;
        uint64_t from = max_u64(gap->offset, rebuild->end),
                 to = min_u64(gap->offset + gap->length, end);
        if (from < to)
            TRY(ARRAY_PUSH(&rebuild->missing, (struct gap){from, to, !rebuild->order.source}));
        if (gap->offset + gap->length > end)
            break;
    }
    return 0;
}

static int restore_extent(struct rebuild *rebuild)
{
    if (extent_start(&rebuild->extent) < rebuild->end)
        return 0;
    TRY(note_gaps(rebuild, extent_start(&rebuild->extent)));
    rebuild->end = extent_end_page(&rebuild->extent) * PAGE_BYTES;
    return probe_extent(rebuild->repair->volume, &rebuild->extent.disk,
                        &(struct prober){on_good_run, on_bad_run, rebuild});
}

static int keep_sound_data(struct rebuild *rebuild)
{
    if (rebuild->inode.disk.layout == LAYOUT_INLINE)
        return 0;
    if (rebuild->inode.disk.layout == LAYOUT_EXTENT) {
        TRY(extent_from(rebuild->repair->store, &rebuild->inode, 0, &rebuild->extent));
        MEND_STEP(rebuild->repair, clear_tree(rebuild, BLOCK_EXTENTS));
        return restore_extent(rebuild);
    }
    TRY(take_apart(rebuild, BLOCK_EXTENTS));
    for (size_t i = 0; i < rebuild->salvaged.entries.count; i++) {
        struct node_entry entry = salvage_entry(&rebuild->salvaged, i);
        rebuild->extent.page = entry.key;
        extent_load(&rebuild->extent.disk, entry.value);
        /* Outdated extents would pass their checksums, and put old data in the file. */
        bool fits =
            S_ISREG(inode_mode(&rebuild->inode)) || extent_end(&rebuild->extent) <= MAX_SYMLINK;
        if (rebuild->salvaged.entries.items[i].certain && fits)
            TRY(restore_extent(rebuild));
    }
    return note_gaps(rebuild, inode_size(&rebuild->inode));
}

/* The live tree can refer to old space only if the newest snapshot does, and to no part of a frame.
 */
static int on_older_run(void *context, const struct older_run *run)
{
    struct rebuild *rebuild = context;
    const struct disk_roots *roots = &rebuild->repair->store->roots;
    rebuild->extent = run->extent ? *run->extent : (struct extent){0};
    const struct disk_extent *disk = &rebuild->extent.disk;
    const bool copy =
        rebuild->order.copy_data || !run->extent ||
        get64(run->older->snapshot->record->generation) != get64(roots->shared_generation) ||
        (disk->codec != CODEC_PAGED && run->length != get32(disk->length));
    MEND_STEP(rebuild->repair, restore_run(rebuild, run->start - extent_start(&rebuild->extent),
                                           run->length, run->bytes, copy));
    return note_older(rebuild, FIXED_OLDER_DATA, run->older, run->start, run->length);
}

static int on_lost_run(void *context, uint64_t start, uint64_t length)
{
    return note(context, FIXED_DATA_LOST, start, length);
}

static int rebuild_file(struct rebuild *rebuild)
{
    const struct inode inode = identity(rebuild);
    TRY(keep_sound_data(rebuild));
    return older_data(rebuild->repair, &inode, &rebuild->missing,
                      &(struct older_filler){on_older_run, on_lost_run, rebuild});
}

/* ---- Extended attributes ---- */

/* Leaves `restored` false if its value is damaged, or the inode has that attribute already. */
static int restore_xattr(struct rebuild *rebuild, struct node_entry entry, bool *restored)
{
    struct volume *volume = rebuild->repair->volume;
    const struct disk_xattr *xattr = entry.value;
    char name[MAX_NAME + 1] = "";
    memcpy(name, xattr->name, xattr->name_length);
    uint8_t outside[MAX_XATTR_VALUE];
    const void *value = xattr->name + xattr->name_length;
    size_t size = entry.size - sizeof *xattr - xattr->name_length;
    struct disk_extent extent;
    if (xattr_extent(&entry, &extent)) {
        value = outside;
        size = get32(extent.length);
        int err = decoder_read(volume->decoder, &volume->store, &extent, 0, outside, size);
        if (err)
            return error_is_damage(err) ? 0 : err;
    }
    TRY(load(rebuild));
    const struct btree tree = inode_tree(&volume->store, &rebuild->inode, BLOCK_XATTRS);
    const int err = name_find(&tree, name_from(name), &(struct node_entry){0});
    if (err != -ENOENT)
        return err;
    TRY(xattr_put(volume, &rebuild->inode, name, value, size));
    *restored = true;
    return save(rebuild);
}

static bool survives_by_name(const struct salvaged *salvaged, uint64_t key)
{
    for (size_t i = 0; i < salvaged->entries.count; i++)
        if (salvaged->entries.items[i].key == key)
            return true;
    return false;
}

static int on_older_xattr(void *context, const struct older *older, struct node_entry entry)
{
    struct rebuild *rebuild = context;
    bool restored = false;
    if (!salvage_accounts_for(&rebuild->salvaged, entry.key) ||
        survives_by_name(&rebuild->salvaged, entry.key))
        MEND_STEP(rebuild->repair, restore_xattr(rebuild, entry, &restored));
    if (!restored || rebuild->xattrs_source == older->snapshot->id)
        return 0;
    rebuild->xattrs_source = older->snapshot->id;
    return note_older(rebuild, FIXED_OLDER_XATTRS, older, 0, 0);
}

/* The mode and the ACL may now be of different times. */
static int align_acl(struct rebuild *rebuild)
{
    TRY(load(rebuild));
    const int err = acl_follow_mode(rebuild->repair->volume, &rebuild->inode);
    return error_is_damage(err) || err == -EINVAL || err == -ERANGE ? 0 : err ? err : save(rebuild);
}

static int rebuild_xattrs(struct rebuild *rebuild)
{
    struct salvaged *salvaged = &rebuild->salvaged;
    TRY(take_apart(rebuild, BLOCK_XATTRS));
    bool complete = !salvaged->incomplete;
    for (size_t i = 0; i < salvaged->entries.count; i++) {
        bool restored = false;
        if (salvaged->entries.items[i].certain)
            MEND_STEP(rebuild->repair,
                      restore_xattr(rebuild, salvage_entry(salvaged, i), &restored));
        complete &= restored;
    }
    /* Nothing counts as accounted for here, since a value may be lost where its name survives. */
    struct salvaged seen = {0};
    const struct inode inode = identity(rebuild);
    const int err = complete ? 0
                             : older_entries(rebuild->repair, &inode, BLOCK_XATTRS, &seen,
                                             on_older_xattr, rebuild);
    salvage_free(&seen);
    TRY(err);
    if (rebuild->order.source || rebuild->xattrs_source)
        MEND_STEP(rebuild->repair, align_acl(rebuild));
    return rebuild->order.xattrs_damaged ? note(rebuild, FIXED_XATTRS_LOST, 0, 0) : 0;
}

/* ---- Whole inodes ---- */

static int rebuild_trees(struct rebuild *rebuild)
{
    MEND_STEP(rebuild->repair, load(rebuild));
    if (rebuild->order.body)
        TRY(S_ISDIR(inode_mode(&rebuild->inode)) ? rebuild_directory(rebuild)
                                                 : rebuild_file(rebuild));
    return rebuild->order.xattrs ? rebuild_xattrs(rebuild) : 0;
}

int rebuild_inode(struct repair *repair, struct rebuild_order order)
{
    struct rebuild rebuild = {.repair = repair, .order = order};
    const int err = rebuild_trees(&rebuild);
    salvage_free(&rebuild.salvaged);
    ARRAY_FREE(&rebuild.missing);
    return err;
}
