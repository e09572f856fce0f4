#include "names/path.h"

#include "data/data.h"
#include "names/directory.h"

#define MAX_SYMLINKS 40U

int path_append(path_buffer *path, size_t length, const char *name, size_t name_length)
{
    path->count = length;
    TRY(ARRAY_RESERVE(path, name_length + 2));
    path->items[path->count++] = '/';
    memcpy(path->items + path->count, name, name_length);
    path->count += name_length;
    path->items[path->count] = 0;
    return 0;
}

struct resolver {
    struct volume *volume;
    inode_id root;
    unsigned symlinks;
    struct path_place *place;
};

static inode_id id_of(const struct resolver *resolver, uint32_t number)
{
    return inode_id_in(inode_id_snapshot(resolver->root), number);
}

/* Goes from the place's inode to one of its entries. */
static int step(struct resolver *resolver, struct name name)
{
    struct path_place *place = resolver->place;
    if (!place->exists || !S_ISDIR(inode_mode(&place->inode)))
        return place->exists ? -ENOTDIR : -ENOENT;
    place->parent = place->inode;
    place->is_entry = name.length > 2 || memcmp(name.text, "..", name.length) != 0;
    const inode_id dir = id_of(resolver, place->parent.number);
    if (!place->is_entry) {
        const uint32_t above = get32(place->parent.disk.parent);
        return name.length == 2 && above && dir != resolver->root
                   ? inode_read(resolver->volume, id_of(resolver, above), &place->inode)
                   : 0;
    }
    struct dirent_place entry;
    TRY(directory_find(&resolver->volume->store, &place->parent, name, &entry));
    place->exists = entry.inode != 0;
    return place->exists ? directory_target(resolver->volume, dir, entry, &place->inode) : 0;
}

static int walk(struct resolver *resolver, const char *path, bool follow);

static int follow_link(struct resolver *resolver)
{
    struct path_place *place = resolver->place;
    char target[MAX_SYMLINK + 1];
    if (++resolver->symlinks > MAX_SYMLINKS)
        return -ELOOP;
    TRY(data_read_link(resolver->volume, &place->inode, target));
    if (latch_is_stale())
        return query_restart(0);
    place->inode = place->parent;
    if (target[0] == '/')
        TRY(inode_read(resolver->volume, resolver->root, &place->inode));
    return walk(resolver, target, true);
}

/* Starts at the place's inode. */
static int walk(struct resolver *resolver, const char *path, bool follow)
{
    struct path_place *place = resolver->place;
    place->is_entry = false;
    while (*path == '/')
        path++;
    while (*path) {
        const struct name name = {path, (size_t)(strchrnul(path, '/') - path)};
        TRY(step(resolver, name));
        for (path += name.length; *path == '/';)
            path++;
        if (!*path) {
            memcpy(place->name, name.text, name.length);
            place->name[name.length] = 0;
        }
        if (place->exists && S_ISLNK(inode_mode(&place->inode)) && (follow || *path))
            TRY(follow_link(resolver));
        place->wants_directory = !*path && (place->wants_directory || name.text[name.length]);
    }
    return 0;
}

int path_locate(struct volume *volume, inode_id root, const char *path, bool follow,
                struct path_place *place)
{
    place->exists = true;
    place->wants_directory = false;
    place->name[0] = 0;
    TRY(inode_read(volume, root, &place->inode));
    place->parent = place->inode;
    return walk(&(struct resolver){volume, root, 0, place}, path, follow);
}

int path_find(struct volume *volume, inode_id root, const char *path, bool follow,
              struct path_place *place)
{
    TRY(path_locate(volume, root, path, follow || (path[0] && path[strlen(path) - 1] == '/'),
                    place));
    if (!place->exists)
        return -ENOENT;
    return place->wants_directory && !S_ISDIR(inode_mode(&place->inode)) ? -ENOTDIR : 0;
}

int path_resolve(struct volume *volume, inode_id root, const char *path, bool follow,
                 struct attr *attr)
{
    struct path_place place;
    struct query query = {.store = &volume->store};
    while (query_attempt(&query))
        query.result = path_find(volume, root, path, follow, &place);
    if (!query.result)
        attr_fill(&place.inode, inode_id_snapshot(root), attr);
    return query.result;
}

static void reverse(char *text, size_t length)
{
    for (size_t i = 0; i < length / 2; i++) {
        char first = text[i];
        text[i] = text[length - 1 - i];
        text[length - 1 - i] = first;
    }
}

/* Appends the inode's name and a '/', backwards, and moves on to its directory. */
static int climb(struct volume *volume, inode_id *id, path_buffer *path)
{
    struct inode inode, dir;
    TRY(inode_read(volume, *id, &inode));
    if (get32(inode.disk.links) == 0)
        return -ENOENT;
    if (get32(inode.disk.links) > 1 && !S_ISDIR(inode_mode(&inode)))
        return -EMLINK;
    const inode_id parent = inode_id_in(inode_id_snapshot(*id), get32(inode.disk.parent));
    int err = inode_read(volume, parent, &dir);
    if (!err && !S_ISDIR(inode_mode(&dir)))
        return ERR_STRUCTURE;
    struct btree tree = inode_tree(&volume->store, &dir, BLOCK_DIRECTORY);
    struct node_entry entry;
    if (!err)
        err = btree_find(&tree, get64(inode.disk.name_key), &entry);
    if (err || dirent_place_of(entry).inode != inode.number)
        return !err || err == -ENOENT || err == -ESTALE ? ERR_STRUCTURE : err;
    struct name name = name_in(BLOCK_DIRECTORY, entry);
    size_t start = path->count;
    TRY(path_append(path, start, name.text, name.length));
    reverse(path->items + start, path->count - start);
    *id = parent;
    return 0;
}

int path_of(struct volume *volume, inode_id id, path_buffer *path)
{
    TRY(path_append(path, 0, "", 0));
    if ((uint32_t)id != ROOT_INODE)
        path->count = 0;
    /* Brent's method: on a loop, the climb comes back to an inode noted at some power of two. */
    inode_id noted = 0;
    for (uint64_t steps = 1; (uint32_t)id != ROOT_INODE; steps++) {
        if (id == noted)
            return ERR_STRUCTURE;
        if ((steps & (steps - 1)) == 0)
            noted = id;
        struct query query = {.store = &volume->store};
        while (query_attempt(&query))
            query.result = climb(volume, &id, path);
        TRY(query.result);
    }
    reverse(path->items, path->count);
    return 0;
}
