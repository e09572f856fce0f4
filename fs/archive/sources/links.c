#include "archive/sources/links.h"

#include "base/util.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

struct known {
    dev_t device;
    ino_t inode;
    char path[];
};

static int by_identity(const void *a, const void *b)
{
    const struct known *left = a, *right = b;
    return left->inode != right->inode ? compare_u64(left->inode, right->inode)
                                       : compare_u64(left->device, right->device);
}

static bool has_other_names(const struct stat *file)
{
    return file->st_nlink > 1 && !S_ISDIR(file->st_mode);
}

const char *links_find(const struct links *links, const struct stat *file)
{
    const struct known key = {file->st_dev, file->st_ino};
    struct known **found = has_other_names(file) ? tfind(&key, &links->root, by_identity) : NULL;
    return found ? (*found)->path : NULL;
}

int links_remember(struct links *links, const struct stat *file, const char *path)
{
    if (!has_other_names(file))
        return 0;
    size_t size = strlen(path) + 1;
    struct known *known = malloc(sizeof *known + size);
    if (!known)
        return -ENOMEM;
    known->device = file->st_dev;
    known->inode = file->st_ino;
    memcpy(known->path, path, size);
    struct known **slot = tsearch(known, &links->root, by_identity);
    if (!slot) {
        free(known);
        return -ENOMEM;
    }
    if (*slot != known) {
        free(*slot);
        *slot = known;
    }
    return 0;
}

void links_free(struct links *links)
{
    tdestroy(links->root, free);
    links->root = NULL;
}
