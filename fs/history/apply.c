#include "history/apply.h"

#include "attr/acl.h"
#include "attr/xattr.h"
#include "btree/visit.h"
#include "data/backlog.h"
#include "data/data.h"
#include "inode/table.h"

#include <zstd.h>

static bool has_data(const struct inode *inode)
{
    return S_ISREG(inode_mode(inode)) || S_ISLNK(inode_mode(inode));
}

/* A replay copies links from an image that has them, and its copy is checked as a whole. */
static bool relinks(const struct apply *apply)
{
    return !apply->hooks;
}

/* ---- Directory entries ---- */

static int count_entry(struct apply *apply, struct dirent_place entry, int step)
{
    struct disk_inode *directory = &apply->inode.disk;
    add64(&directory->size, step);
    if (!relinks(apply))
        return 0;
    add32(&directory->links, S_ISDIR(entry.type) ? step : 0);
    return relink_note_entry(&apply->relink, apply->inode.number, entry, step);
}

static int remove_entry(struct apply *apply, const struct record *record)
{
    struct store *store = &apply->volume->store;
    struct btree tree = inode_tree(store, &apply->inode, BLOCK_DIRECTORY);
    struct dirent_place place;
    TRY(directory_find(store, &apply->inode, (struct name){record->body, record->size}, &place));
    if (place.inode == 0)
        return APPLY_REFUSE(apply, "lacks an entry that is to be removed");
    TRY(btree_remove(&tree, place.key));
    return count_entry(apply, place, -1);
}

static int add_entry(struct apply *apply, const struct record *record)
{
    struct store *store = &apply->volume->store;
    struct btree tree = inode_tree(store, &apply->inode, BLOCK_DIRECTORY);
    const size_t key_size = record->kind == RECORD_KEYED_LINK ? sizeof(le64) : 0;
    struct node_entry entry = {key_size ? get64(*(const le64 *)record->body) : 0,
                               (const uint8_t *)record->body + key_size, record->size - key_size};
    const struct disk_dirent *dirent = entry.value;
    const struct name name = name_in(BLOCK_DIRECTORY, entry);
    if (!verify_name(name.text, name.length) || get32(dirent->inode) <= ROOT_INODE ||
        dirent->type >= 16 || !verify_type((unsigned)dirent->type << 12))
        return APPLY_REFUSE(apply, "has an entry with a name, inode or type that none can have");
    if (!key_size) {
        struct dirent_place place;
        TRY(directory_find(store, &apply->inode, name, &place));
        if (place.inode != 0)
            return APPLY_REFUSE(apply, "has two entries of one name");
        if ((entry.key = place.key) == 0)
            return -ENOSPC;
    }
    TRY((key_size && apply->from_scratch ? btree_append : btree_insert)(&tree, entry));
    return count_entry(apply, dirent_place_of(entry), 1);
}

static int on_node(void *context, const struct visited *at)
{
    struct apply *apply = context;
    txn_yield(&apply->volume->store);
    return at->error ? at->error : txn_free_block(&apply->volume->store, at->ptr, BLOCK_DIRECTORY);
}

static int on_entry(void *context, const struct visited *at, unsigned index)
{
    return count_entry(context, dirent_place_of(node_entry(at->node, index)), -1);
}

static int drop_entries(struct apply *apply)
{
    struct btree tree = inode_tree(&apply->volume->store, &apply->inode, BLOCK_DIRECTORY);
    return btree_visit(
        &tree, &(struct tree_visitor){.node = on_node, .entry = on_entry, .context = apply});
}

/* ---- Extended attributes ---- */

static int copy_name(struct apply *apply, const char *text, size_t length, char name[MAX_NAME + 1])
{
    if (length == 0 || memchr(text, 0, length))
        return APPLY_REFUSE(apply, "has an extended attribute with a name that none can have");
    memcpy(name, text, length);
    name[length] = 0;
    return 0;
}

static int remove_xattr(struct apply *apply, const struct record *record)
{
    char name[MAX_NAME + 1];
    TRY(copy_name(apply, record->body, record->size, name));
    int err = xattr_drop(apply->volume, &apply->inode, name);
    return err == -ENODATA
               ? APPLY_REFUSE(apply, "lacks an extended attribute that is to be removed")
               : err;
}

static int add_xattr(struct apply *apply, const struct record *record)
{
    const struct record_xattr *xattr = record->body;
    char name[MAX_NAME + 1];
    size_t size = record->size - sizeof *xattr, old_size;
    if (xattr->name_length > size || (size -= xattr->name_length) > MAX_XATTR_VALUE)
        return APPLY_REFUSE(apply, "has an extended attribute of a size that none can have");
    TRY(copy_name(apply, xattr->name, xattr->name_length, name));
    int err = xattr_load(apply->volume, &apply->inode, name, NULL, 0, &old_size);
    if (err != -ENODATA)
        return err ? err : APPLY_REFUSE(apply, "has two extended attributes of one name");
    return xattr_put(apply->volume, &apply->inode, name, xattr->name + xattr->name_length, size);
}

static int drop_xattrs(struct apply *apply)
{
    struct btree tree = inode_tree(&apply->volume->store, &apply->inode, BLOCK_XATTRS);
    struct node_entry entry;
    int err;
    while ((err = btree_at_or_after(&tree, 0, &entry)) == 0)
        TRY(xattr_drop_entry(apply->volume, &apply->inode, entry));
    return err == -ENOENT ? 0 : err;
}

/* ---- Inodes ---- */

static int check_contents(struct apply *apply)
{
    char target[MAX_SYMLINK + 1];
    if (S_ISLNK(inode_mode(&apply->inode))) {
        const size_t size = inode_size(&apply->inode);
        TRY(data_read_range(apply->volume, &apply->inode, 0, target, size));
        if (size == 0 || memchr(target, 0, size))
            return APPLY_REFUSE(apply, "is a symbolic link to nothing, or to a name with a NUL");
    }
    int err = ptr_is_null(&apply->inode.disk.xattrs) ? 0 : acl_verify(apply->volume, &apply->inode);
    return err == -EINVAL
               ? APPLY_REFUSE(apply, "has an ACL that is malformed, or at odds with its mode")
               : err;
}

static int save_inode(struct apply *apply)
{
    return inode_mode(&apply->inode) ? inode_write(apply->volume, &apply->inode) : 0;
}

static int leave_inode(struct apply *apply)
{
    if (relinks(apply))
        TRY(check_contents(apply));
    TRY(save_inode(apply));
    apply->inode.disk = (struct disk_inode){0};
    return 0;
}

/* Goes to a slot, and clears it unless it has an inode of this type. */
static int enter_inode(struct apply *apply, uint32_t number, mode_t type)
{
    struct store *store = &apply->volume->store;
    struct inode *inode = &apply->inode;
    TRY(leave_inode(apply));
    const bool in_order = number > inode->number;
    inode->number = number;
    if (!in_order)
        return APPLY_REFUSE(apply, "is out of order");
    apply->stage = RECORD_INODE;
    apply->floor = 0;
    int err = table_read(store, &store->roots.live, number, inode);
    if (err == -ENOENT)
        inode->disk = (struct disk_inode){0};
    if (err || ((inode_mode(inode) & S_IFMT) == type && get32(inode->disk.links) > 0))
        return err == -ENOENT ? 0 : err;

    if (number == ROOT_INODE)
        return APPLY_REFUSE(apply, "is the root, and must stay a directory");
    if (relinks(apply))
        TRY(relink_note_gone(&apply->relink, inode));
    if (S_ISDIR(inode_mode(inode)))
        TRY(drop_entries(apply));
    if (has_data(inode))
        TRY(data_resize(apply->volume, inode, 0));
    TRY(drop_xattrs(apply));
    inode->disk = (struct disk_inode){0};
    return inode_write(apply->volume, inode);
}

static bool inode_is_valid(const struct record_inode *given, size_t body_size)
{
    const mode_t mode = get16(given->mode);
    const uint64_t size = get64(given->size);
    if (!verify_type(mode) || !verify_time(&given->atime) || !verify_time(&given->mtime) ||
        !verify_time(&given->ctime) || given->emptied > 1)
        return false;
    if (S_ISREG(mode) || S_ISLNK(mode))
        return size <= (S_ISLNK(mode) ? MAX_SYMLINK : MAX_FILE_BYTES) &&
               (body_size == 0 || (given->emptied && body_size == size));
    return size == 0 && body_size == (S_ISCHR(mode) || S_ISBLK(mode) ? 2 * sizeof(le32) : 0);
}

static int set_inode(struct apply *apply, const struct record *record)
{
    const struct record_inode *given = record->body;
    const size_t body_size = record->size - sizeof *given;
    struct inode *inode = &apply->inode;
    struct disk_inode *disk = &inode->disk;
    TRY(enter_inode(apply, get32(given->number), get16(given->mode) & S_IFMT));
    if (!inode_is_valid(given, body_size))
        return APPLY_REFUSE(apply, "has a type, size or time that none can have");
    if (inode_mode(inode) == 0) {
        disk->layout = S_ISDIR(get16(given->mode)) ? LAYOUT_TREE : LAYOUT_INLINE;
        TRY(relinks(apply) ? relink_note_new(&apply->relink, inode->number) : 0);
    }
    apply->from_scratch = inode_size(inode) == 0;
    disk->mode = given->mode;
    disk->uid = given->uid;
    disk->gid = given->gid;
    disk->generation = given->generation;
    disk->atime = given->atime;
    disk->mtime = given->mtime;
    disk->ctime = given->ctime;
    le32 *last = &apply->volume->store.roots.last_inode_generation;
    *last = put32((uint32_t)max_u64(get32(*last), get32(given->generation)));

    if (has_data(inode) && given->emptied)
        TRY(data_resize(apply->volume, inode, 0));
    if (has_data(inode) && get64(given->size) != inode_size(inode))
        TRY(data_resize(apply->volume, inode, get64(given->size)));
    if (body_size > 0 && disk->layout != LAYOUT_INLINE)
        return ERR_STRUCTURE; /* it had extents past its size */
    memcpy(disk->body.bytes, given->body, body_size);
    return 0;
}

static int set_names(struct apply *apply, const struct record_names *names)
{
    apply->inode.disk.links = names->links;
    apply->inode.disk.parent = names->parent;
    apply->inode.disk.name_key = names->name_key;
    return 0;
}

/* ---- Records ---- */

/* The order leaves no way to spend time or memory on undoing what an earlier record did. */
static int advance_stage(struct apply *apply, enum record_kind kind)
{
    const enum record_kind stage = kind == RECORD_NAMES        ? RECORD_INODE
                                   : kind == RECORD_KEYED_LINK ? RECORD_LINK
                                   : kind > RECORD_DATA        ? RECORD_DATA
                                                               : kind;
    const bool suits = stage >= RECORD_HOLE     ? has_data(&apply->inode)
                       : stage >= RECORD_UNLINK ? S_ISDIR(inode_mode(&apply->inode))
                                                : inode_mode(&apply->inode) != 0;
    if (!suits || stage < apply->stage || (kind >= RECORD_NAMES && relinks(apply)))
        return APPLY_REFUSE(apply, "has a record that is out of place");
    if (stage != apply->stage)
        apply->floor = 0;
    apply->stage = stage;
    return 0;
}

static int apply_record(struct apply *apply, const struct record *record)
{
    if (record->kind == RECORD_FREE)
        return enter_inode(apply, get32(((const struct record_free *)record->body)->number), 0);
    if (record->kind == RECORD_INODE)
        return set_inode(apply, record);
    TRY(advance_stage(apply, record->kind));
    switch (record->kind) {
    case RECORD_NAMES:
        return set_names(apply, record->body);
    case RECORD_UNSET:
        return remove_xattr(apply, record);
    case RECORD_XATTR:
        return add_xattr(apply, record);
    case RECORD_UNLINK:
        return remove_entry(apply, record);
    case RECORD_LINK:
    case RECORD_KEYED_LINK:
        return add_entry(apply, record);
    default:
        return apply_data(apply, record);
    }
}

/* The current inode is saved at the end, since a spill may follow. It is loaded again for the sums
 * and addresses that the spill has put in its pointers. */
static int follow(struct apply *apply, struct parcel_reader *reader)
{
    struct store *store = &apply->volume->store;
    if (inode_mode(&apply->inode))
        TRY(inode_read_live(apply->volume, apply->inode.number, &apply->inode));
    if (!reader)
        return leave_inode(apply);
    for (;; txn_yield(store)) {
        struct parcel_reader next = *reader;
        struct record record;
        int err = parcel_next(&next, &record);
        if (err == -EPROTO)
            return ERROR_SET(apply->error, err, "a record is of an unknown kind or a wrong size");
        if (err || record.kind == RECORD_BEGIN || record.kind == RECORD_END)
            return save_inode(apply);
        TRY(apply_record(apply, &record));
        *reader = next;
    }
}

int apply_records(struct apply *apply, struct parcel_reader *reader)
{
    assert(apply->volume->store.mode == STORE_BATCH); /* so no operation runs twice */
    struct op op = {.volume = apply->volume, .reserve = RESERVE_ALL};
    while (op_attempt(&op))
        op.result = follow(apply, reader);
    /* Compressing a chunk again would part it from the snapshots and files that share it. */
    for (struct chunk_id chunk; backlog_take(apply->volume->backlog, UINT64_MAX, &chunk);)
        continue;
    return op.result;
}

int apply_finish(struct apply *apply)
{
    TRY(apply_records(apply, NULL));
    apply->inode.number = 0;
    return relinks(apply) ? relink_finish(&apply->relink, apply->volume, apply->error) : 0;
}

void apply_free(struct apply *apply)
{
    relink_free(&apply->relink);
    ARRAY_FREE(&apply->frames);
    ZSTD_freeDCtx(apply->zstd);
    apply->zstd = NULL;
}
