#include "history/emit.h"

#include "attr/xattr.h"
#include "data/decoder.h"
#include "inode/name.h"

static int emit_inode(void *context, const struct inode *inode, bool emptied)
{
    struct emitter *emitter = context;
    const struct disk_inode *disk = &inode->disk;
    const mode_t mode = inode_mode(inode);
    TRY(observer_advance(&emitter->observer, &emitter->progress, 1, 0));
    if (mode == 0)
        return parcel_add(&emitter->writer, RECORD_FREE,
                          &(struct record_free){put32(inode->number)}, sizeof(struct record_free),
                          NULL, 0);
    const struct record_inode record = {.number = put32(inode->number),
                                        .mode = disk->mode,
                                        .emptied = emptied && (S_ISREG(mode) || S_ISLNK(mode)),
                                        .uid = disk->uid,
                                        .gid = disk->gid,
                                        .generation = disk->generation,
                                        .size = put64(S_ISDIR(mode) ? 0 : inode_size(inode)),
                                        .atime = disk->atime,
                                        .mtime = disk->mtime,
                                        .ctime = disk->ctime};
    const size_t body_size = S_ISCHR(mode) || S_ISBLK(mode)  ? sizeof disk->body.device
                             : disk->layout == LAYOUT_INLINE ? inode_size(inode)
                                                             : 0;
    TRY(parcel_add(&emitter->writer, RECORD_INODE, &record, sizeof record, &disk->body, body_size));
    const struct record_names names = {disk->links, disk->parent, disk->name_key};
    return emitter->keeps_keys
               ? parcel_add(&emitter->writer, RECORD_NAMES, &names, sizeof names, NULL, 0)
               : 0;
}

static int emit_removal(void *context, enum block_type type, struct node_entry entry)
{
    struct emitter *emitter = context;
    const struct name name = name_in(type, entry);
    return parcel_add(&emitter->writer, type == BLOCK_XATTRS ? RECORD_UNSET : RECORD_UNLINK,
                      name.text, name.length, NULL, 0);
}

NOINLINE static int emit_xattr(struct emitter *emitter, struct node_entry entry)
{
    const struct disk_xattr *xattr = entry.value;
    uint8_t head[sizeof(struct record_xattr) + MAX_NAME] = {xattr->name_length};
    const size_t head_size = sizeof(struct record_xattr) + xattr->name_length;
    memcpy(head + sizeof(struct record_xattr), xattr->name, xattr->name_length);
    struct disk_extent extent;
    if (!xattr_extent(&entry, &extent))
        return parcel_add(&emitter->writer, RECORD_XATTR, head, head_size,
                          xattr->name + xattr->name_length,
                          entry.size - sizeof *xattr - xattr->name_length);
    struct volume *volume = emitter->cargo.volume;
    uint8_t value[MAX_XATTR_VALUE];
    TRY(decoder_read(volume->decoder, &volume->store, &extent, 0, value, get32(extent.length)));
    return parcel_add(&emitter->writer, RECORD_XATTR, head, head_size, value, get32(extent.length));
}

static int emit_addition(void *context, enum block_type type, struct node_entry entry)
{
    struct emitter *emitter = context;
    if (type == BLOCK_XATTRS)
        return emit_xattr(emitter, entry);
    const le64 key = put64(entry.key);
    return parcel_add(&emitter->writer, emitter->keeps_keys ? RECORD_KEYED_LINK : RECORD_LINK, &key,
                      emitter->keeps_keys ? sizeof key : 0, entry.value, entry.size);
}

static int emit_hole(void *context, uint64_t start, uint64_t end)
{
    struct emitter *emitter = context;
    const struct record_hole record = {put64(start), put64(end)};
    return parcel_add(&emitter->writer, RECORD_HOLE, &record, sizeof record, NULL, 0);
}

static int emit_extent(void *context, const struct inode *inode, const struct extent *extent)
{
    struct emitter *emitter = context;
    TRY(observer_advance(&emitter->observer, &emitter->progress, 0, get32(extent->disk.length)));
    return cargo_write(&emitter->cargo, inode->number, extent);
}

int emit_changes(struct emitter *emitter, const struct disk_view *old, const struct disk_view *new)
{
    return delta_list(&emitter->cargo.volume->store, old, new,
                      &(struct delta_visitor){emit_inode, emit_removal, emit_addition, emit_hole,
                                              emit_extent, emitter});
}
