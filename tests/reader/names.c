/* Finding things by name: directory entries and paths. */
#include "reader.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum {
    ENTRY_NAME = 5
};

void child_get(const struct image *image, const struct view *view, uint32_t directory,
               const struct item *entry, struct child *child)
{
    const struct inode *inode = &child->inode;

    REQUIRE(entry->size > ENTRY_NAME && u32_at(entry->value) > ROOT_INODE,
            "directory %u has a malformed entry", directory);
    name_at(entry->value + ENTRY_NAME, entry->size - ENTRY_NAME, child->name);
    REQUIRE(name_key(image, child->name) >> 16 == entry->key >> 16,
            "a name in directory %u does not match its key", directory);
    inode_get(image, view, u32_at(entry->value), &child->inode);
    REQUIRE(inode->links > 0 && inode->mode >> 12 == entry->value[4],
            "inode %u is not what its entry says", inode->number);
    /* This also keeps a walk out of cycles. */
    REQUIRE(!S_ISDIR(inode->mode) || (inode->parent == directory && inode->name_key == entry->key),
            "directory %u has an entry other than its own", inode->number);
}

struct lookup {
    const struct image *image;
    const struct view *view;
    uint32_t directory;
    const char *name;
    struct inode *found;
};

static void lookup_entry(void *context, const struct item *entry)
{
    const struct lookup *lookup = context;
    struct child child;

    child_get(lookup->image, lookup->view, lookup->directory, entry, &child);
    if (strcmp(child.name, lookup->name) == 0)
        *lookup->found = child.inode;
}

void path_lookup(const struct image *image, const struct view *view, const char *path,
                 struct inode *inode)
{
    char *copy = allocate(strlen(path) + 1, 1), *rest = memcpy(copy, path, strlen(path));

    inode_get(image, view, ROOT_INODE, inode);
    for (const char *name; (name = strsep(&rest, "/")) != NULL;) {
        if (name[0] == '\0' || strcmp(name, ".") == 0)
            continue;
        REQUIRE(S_ISDIR(inode->mode), "%s: not a directory", path);
        struct inode found = {0};
        struct lookup lookup = {image, view, inode->number, name, &found};
        uint64_t key = name_key(image, name);
        btree_range(image, inode->tree, key, key | 65535,
                    &(struct scan){DIRECTORY, inode->number, lookup_entry, NULL, &lookup});
        REQUIRE(found.mode, "%s: no such file", path);
        *inode = found;
    }
    free(copy);
}

struct place {
    const struct image *image;
    const struct view *view;
    const struct tree_visitor *visitor;
    const char *path;
    const struct inode *inode;
};

static void visit(struct place *place);

static void visit_entry(void *context, const struct item *entry)
{
    struct place place = *(struct place *)context;
    struct child child;
    char *path;

    child_get(place.image, place.view, place.inode->number, entry, &child);
    int length = asprintf(&path, "%s/%s", place.path, child.name);
    REQUIRE(length > 0 && length < PATH_MAX, "a path is too long for this reader");
    place.path = path;
    place.inode = &child.inode;
    visit(&place);
    free(path);
}

static void visit(struct place *place)
{
    const struct tree_visitor *visitor = place->visitor;
    const struct inode *inode = place->inode;

    visitor->before(visitor->context, place->path, inode);
    if (S_ISDIR(inode->mode))
        btree_walk(place->image, inode->tree,
                   &(struct scan){DIRECTORY, inode->number, visit_entry, NULL, place});
    if (visitor->after)
        visitor->after(visitor->context, place->path, inode);
}

void tree_walk(const struct image *image, const struct view *view,
               const struct tree_visitor *visitor)
{
    struct inode root;

    inode_get(image, view, ROOT_INODE, &root);
    REQUIRE(S_ISDIR(root.mode), "the root is not a directory");
    visit(&(struct place){image, view, visitor, ".", &root});
}
