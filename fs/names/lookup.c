/* The namespace operations that only read. */
#include "names/directory.h"
#include "names/namespace.h"

/* A listing starts a new query this often, so that writers and eviction get a turn. */
#define LIST_BATCH 512U

static int lookup(struct volume *volume, inode_id dir, const char *name, struct inode *inode)
{
    struct inode parent;
    struct dirent_place place;
    TRY(inode_read(volume, dir, &parent));
    TRY(directory_find(&volume->store, &parent, name_from(name), &place));
    return directory_target(volume, dir, place, inode);
}

int namespace_lookup(struct volume *volume, inode_id dir, const char *name, struct attr *attr)
{
    struct inode inode;
    struct query query = {.store = &volume->store};
    while (query_attempt(&query))
        query.result = lookup(volume, dir, name, &inode);
    int err = query.result;
    if (!err)
        attr_fill(&inode, inode_id_snapshot(dir), attr);
    return err;
}

int namespace_parent(struct volume *volume, inode_id dir, inode_id *parent)
{
    struct inode inode;
    struct query query = {.store = &volume->store};
    while (query_attempt(&query))
        query.result = inode_read(volume, dir, &inode);
    int err = query.result;
    if (!err)
        *parent = get32(inode.disk.parent)
                      ? inode_id_in(inode_id_snapshot(dir), get32(inode.disk.parent))
                      : dir;
    return err;
}

struct listing {
    struct volume *volume;
    inode_id dir;
    uint64_t after;
    bool with_attrs, more;
    int (*each)(void *context, const struct listed *entry);
    void *context;
    struct query query;
};

static int list_entry(struct listing *listing, struct node_entry entry)
{
    char text[MAX_NAME + 1];
    struct name name = name_in(BLOCK_DIRECTORY, entry);
    memcpy(text, name.text, name.length);
    text[name.length] = 0;

    uint32_t snapshot = inode_id_snapshot(listing->dir);
    struct dirent_place place = dirent_place_of(entry);
    struct listed listed = {.name = text,
                            .key = entry.key,
                            .id = inode_id_in(snapshot, place.inode),
                            .type = place.type};
    struct attr attr;
    if (listing->with_attrs) {
        struct inode inode;
        listed.attr_error = directory_target(listing->volume, listing->dir, place, &inode);
        if (listed.attr_error == ERR_RESTART)
            return ERR_RESTART;
        if (!listed.attr_error) {
            attr_fill(&inode, snapshot, &attr);
            listed.attr = &attr;
        }
    }
    listing->after = entry.key;
    query_note_progress(&listing->query, entry.key);
    return listing->each(listing->context, &listed);
}

static int list_batch(struct listing *listing)
{
    struct inode dir;
    TRY(inode_read(listing->volume, listing->dir, &dir));
    if (!S_ISDIR(inode_mode(&dir)))
        return -ENOTDIR;
    struct btree tree = inode_tree(&listing->volume->store, &dir, BLOCK_DIRECTORY);
    struct btree_cursor cursor;
    TRY(btree_seek(&cursor, &tree, min_u64(listing->after, INT64_MAX) + 1));
    for (unsigned i = 0; i < LIST_BATCH; i++) {
        struct node_entry entry;
        int err = btree_next(&cursor, &entry);
        if (err)
            return err == -ENOENT ? 0 : err;
        TRY(list_entry(listing, entry));
    }
    listing->more = true;
    return 0;
}

int namespace_list(struct volume *volume, inode_id dir, uint64_t after, bool with_attrs,
                   int (*each)(void *context, const struct listed *entry), void *context)
{
    struct listing listing = {volume, dir, after, with_attrs, true, each, context, {0}};
    while (listing.more) {
        listing.more = false;
        for (listing.query = (struct query){.store = &volume->store};
             query_attempt(&listing.query);)
            listing.query.result = list_batch(&listing);
    }
    return listing.query.result;
}
