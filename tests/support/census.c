#include "tests/support/census.h"

#include "attr/xattr.h"
#include "data/file.h"
#include "names/walk.h"
#include "tests/support/sample.h"
#include "volume/volume.h"

struct taker {
    struct volume *volume;
    struct census census;
};

static int read_xattrs(struct volume *volume, inode_id node, size_t *total)
{
    static char names[65536], value[MAX_XATTR_VALUE];
    size_t length, size;
    TRY(xattr_list_names(volume, node, true, names, sizeof names, &length));
    for (const char *name = names; name < names + length; name += strlen(name) + 1) {
        TRY(xattr_get(volume, node, name, value, sizeof value, &size));
        *total += size;
    }
    return 0;
}

static int read_contents(struct volume *volume, struct census_item *item)
{
    size_t size = (size_t)item->stat.st_size, done;
    uint8_t *bytes = calloc(1, size + MAX_SYMLINK + 1);
    int err = bytes ? 0 : -ENOMEM;
    if (!err && S_ISREG(item->stat.st_mode))
        err = file_read(volume, item->stat.st_ino, 0, bytes, size, &done);
    if (!err && S_ISLNK(item->stat.st_mode))
        err = file_readlink(volume, item->stat.st_ino, (char *)bytes);
    if (err)
        free(bytes);
    else
        item->bytes = bytes;
    return err;
}

static int on_walk(void *context, const struct walk_entry *entry)
{
    struct taker *taker = context;
    struct census *census = &taker->census;
    census->errors += entry->event == WALK_ERROR;
    if (entry->event != WALK_ENTRY)
        return 0;
    census->names++;
    const uint32_t inode = (uint32_t)entry->attr.stat.st_ino;
    while (census->inodes.count <= inode)
        TRY(ARRAY_PUSH(&census->inodes, (struct census_item){0}));
    struct census_item *item = &census->inodes.items[inode];
    if (item->path)
        return 0;
    *item = (struct census_item){.path = strdup(entry->path), .stat = entry->attr.stat};
    item->error = read_contents(taker->volume, item);
    if (!item->error)
        item->error = read_xattrs(taker->volume, item->stat.st_ino, &item->xattr_bytes);
    census->errors += item->error != 0;
    return 0;
}

struct census census_take(struct memdev *disk, uint32_t snapshot)
{
    struct volume *volume = sample_open(disk, STORE_READ);
    struct taker taker = {.volume = volume};
    int err = walk_tree(volume, inode_id_in(snapshot, ROOT_INODE), on_walk, &taker);
    MUST(error_is_damage(err) ? 0 : err);
    taker.census.errors += err != 0;
    volume_abandon(volume);
    return taker.census;
}

const struct census_item *census_item(const struct census *census, size_t inode)
{
    return inode < census->inodes.count && census->inodes.items[inode].path
               ? &census->inodes.items[inode]
               : NULL;
}

bool census_same_contents(const struct census_item *a, const struct census_item *b)
{
    if ((a->stat.st_mode ^ b->stat.st_mode) & S_IFMT)
        return false;
    return S_ISDIR(a->stat.st_mode) ||
           (a->bytes && b->bytes && a->stat.st_size == b->stat.st_size &&
            memcmp(a->bytes, b->bytes, (size_t)a->stat.st_size) == 0);
}

bool census_equal(const struct census *a, const struct census *b)
{
    bool equal = a->errors == 0 && b->errors == 0 && a->names == b->names &&
                 a->inodes.count == b->inodes.count;
    for (size_t i = 0; equal && i < a->inodes.count; i++) {
        const struct census_item *x = census_item(a, i), *y = census_item(b, i);
        equal = x && y ? strcmp(x->path, y->path) == 0 && x->stat.st_mode == y->stat.st_mode &&
                             x->stat.st_nlink == y->stat.st_nlink &&
                             x->xattr_bytes == y->xattr_bytes && census_same_contents(x, y)
                       : x == y;
    }
    return equal;
}

void census_free(struct census *census)
{
    for (size_t i = 0; i < census->inodes.count; i++) {
        free(census->inodes.items[i].path);
        free(census->inodes.items[i].bytes);
    }
    ARRAY_FREE(&census->inodes);
}
