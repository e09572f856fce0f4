/* Gets a state from a real volume. */
#include "tests/support/state.h"

#include "attr/xattr.h"
#include "data/file.h"
#include "format/checksum.h"
#include "history/snapshot.h"
#include "names/namespace.h"
#include "tests/support/must.h"

#include <unistd.h>

/* Trusts what the volume calls a hole, so data that a search passes over shows as a difference. */
static int read_contents(struct volume *volume, inode_id id, struct state_file *file)
{
    uint8_t bytes[CHUNK_BYTES];
    for (uint64_t at = 0, end; at < file->is.size;) {
        int err = file_seek(volume, id, at, SEEK_DATA, &at);
        if (err)
            return err == -ENXIO ? 0 : err;
        TRY(file_seek(volume, id, at, SEEK_HOLE, &end));
        for (size_t done; at < end; at += done) {
            TRY(file_read(volume, id, at, bytes, min_u64(sizeof bytes, end - at), &done));
            contents_put(file, at, bytes, done);
        }
    }
    return 0;
}

static int read_xattrs(struct volume *volume, inode_id id, struct state_file *file)
{
    char names[MAX_XATTR_VALUE], value[MAX_XATTR_VALUE];
    size_t length, size;
    TRY(xattr_list_names(volume, id, true, names, sizeof names, &length));
    for (const char *name = names; name < names + length; name += strlen(name) + 1) {
        TRY(xattr_get(volume, id, name, value, sizeof value, &size));
        names_add(&file->xattrs, name, checksum_bytes(value, size));
    }
    return 0;
}

static int add_entry(void *context, const struct listed *entry)
{
    names_add(context, entry->name, (uint32_t)entry->id);
    return entry->attr_error;
}

static int read_directory(struct volume *volume, inode_id id, struct state_file *file)
{
    inode_id parent;
    TRY(namespace_parent(volume, id, &parent));
    file->is.parent = parent == id ? 0 : (uint32_t)parent;
    file->is.size = 0;
    return namespace_list(volume, id, 0, true, add_entry, &file->entries);
}

int state_file_read(struct volume *volume, inode_id id, struct state_file *file)
{
    struct attr attr;
    TRY(attr_get(volume, id, &attr));
    file->is.mode = attr.stat.st_mode;
    file->is.links = attr.stat.st_nlink;
    file->is.uid = attr.stat.st_uid;
    file->is.gid = attr.stat.st_gid;
    file->is.device = attr.stat.st_rdev;
    file->is.size = (uint64_t)attr.stat.st_size;
    file->is.atime = attr.stat.st_atim;
    file->is.mtime = attr.stat.st_mtim;
    file->is.ctime = attr.stat.st_ctim;
    if (attr.has_xattrs)
        TRY(read_xattrs(volume, id, file));
    if (S_ISDIR(file->is.mode))
        return read_directory(volume, id, file);
    if (!S_ISLNK(file->is.mode))
        return S_ISREG(file->is.mode) ? read_contents(volume, id, file) : 0;
    char target[MAX_SYMLINK + 1];
    TRY(file_readlink(volume, id, target));
    file->is.target = checksum_bytes(target, strlen(target));
    return 0;
}

static int read_below(struct volume *volume, uint32_t snapshot, uint64_t inode, state_tree *tree)
{
    struct state_file *file = tree_file(tree, inode);
    if (file->is.mode)
        return 0;
    TRY(state_file_read(volume, inode_id_in(snapshot, (uint32_t)inode), file));
    const state_names entries = file->entries;
    for (size_t i = 0; i < entries.count; i++)
        TRY(read_below(volume, snapshot, entries.items[i].value, tree));
    return 0;
}

int state_read(struct volume *volume, struct state *state)
{
    TRY(read_below(volume, 0, ROOT_INODE, &state->live));
    struct snapshot_info info = {0};
    int err;
    while ((err = snapshot_next(volume, info.id, &info)) == 0) {
        MUST(ARRAY_PUSH(&state->snapshots, (struct state_snapshot){0}));
        struct state_snapshot *snapshot = &state->snapshots.items[state->snapshots.count - 1];
        memcpy(snapshot->name, info.name, sizeof info.name);
        TRY(read_below(volume, info.id, ROOT_INODE, &snapshot->tree));
        snapshot->digest = tree_digest(&snapshot->tree);
    }
    return err == -ENOENT ? 0 : err;
}
