#include "names/path.h"

#include "data/file.h"
#include "names/directory.h"
#include "names/namespace.h"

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
};

static int step(struct resolver *resolver, const char *name, struct attr *attr)
{
    inode_id id = attr->stat.st_ino;
    if (!S_ISDIR(attr->stat.st_mode))
        return -ENOTDIR;
    if (!name[0] || strcmp(name, ".") == 0)
        return 0;
    if (strcmp(name, "..") != 0)
        return namespace_lookup(resolver->volume, id, name, attr);
    TRY(namespace_parent(resolver->volume, id, &id));
    return attr_get(resolver->volume, id, attr);
}

static int resolve(struct resolver *resolver, inode_id start, const char *path, bool follow,
                   struct attr *attr)
{
    TRY(attr_get(resolver->volume, path[0] == '/' ? resolver->root : start, attr));
    for (bool last = false; !last;) {
        char name[MAX_NAME + 1] = "";
        size_t length = strcspn(path, "/");
        if (length > MAX_NAME)
            return -ENAMETOOLONG;
        memcpy(name, path, length);
        last = !path[length];
        path += length + 1;

        inode_id dir = attr->stat.st_ino;
        TRY(step(resolver, name, attr));
        if (S_ISLNK(attr->stat.st_mode) && (follow || !last)) {
            char target[MAX_SYMLINK + 1];
            if (++resolver->symlinks > MAX_SYMLINKS)
                return -ELOOP;
            TRY(file_readlink(resolver->volume, attr->stat.st_ino, target));
            TRY(resolve(resolver, dir, target, true, attr));
        }
    }
    return 0;
}

int path_resolve(struct volume *volume, inode_id root, const char *path, bool follow,
                 struct attr *attr)
{
    return resolve(&(struct resolver){volume, root, 0}, root, path, follow, attr);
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
