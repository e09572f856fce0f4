#include "names/walk.h"

#include "names/directory.h"
#include "names/namespace.h"
#include "names/path.h"

#include <stdlib.h>

struct child {
    uint64_t key;
    size_t name; /* an offset in the walk's names */
    uint32_t inode;
    mode_t type;
};

/* A directory being visited. Its children and their names are the tops of two stacks. */
struct frame {
    struct attr attr;
    size_t path_length, first_child, next_child, first_name;
};

struct walk {
    struct volume *volume;
    int (*each)(void *context, const struct walk_entry *entry);
    void *context;
    path_buffer path;
    ARRAY(char) names;
    ARRAY(struct child) children;
    ARRAY(struct frame) frames;
};

static int collect(void *context, const struct listed *entry)
{
    struct walk *walk = context;
    size_t size = strlen(entry->name) + 1;
    TRY(ARRAY_RESERVE(&walk->names, size));
    TRY(ARRAY_PUSH(&walk->children, (struct child){entry->key, walk->names.count,
                                                   (uint32_t)entry->id, entry->type}));
    memcpy(walk->names.items + walk->names.count, entry->name, size);
    walk->names.count += size;
    return 0;
}

static int by_name(const void *a, const void *b, void *names)
{
    return strcmp((char *)names + ((const struct child *)a)->name,
                  (char *)names + ((const struct child *)b)->name);
}

static int announce(struct walk *walk, struct walk_entry *entry, size_t path_length)
{
    walk->path.items[path_length] = 0;
    entry->path = walk->path.items;
    entry->path_length = path_length;
    entry->name = path_length ? (char *)memrchr(entry->path, '/', path_length) + 1 : entry->path;
    entry->depth = walk->frames.count;
    return walk->each(walk->context, entry);
}

static int enter(struct walk *walk, const struct attr *attr, size_t path_length)
{
    size_t first = walk->children.count;
    struct frame frame = {*attr, path_length, first, first, walk->names.count};
    int err = namespace_list(walk->volume, attr->stat.st_ino, 0, false, collect, walk);
    if (error_is_damage(err))
        err = announce(walk, &(struct walk_entry){.event = WALK_ERROR, .error = err}, path_length);
    if (err < 0)
        return err;
    if (walk->children.count > first)
        qsort_r(walk->children.items + first, walk->children.count - first, sizeof(struct child),
                by_name, walk->names.items);
    return ARRAY_PUSH(&walk->frames, frame);
}

static int leave(struct walk *walk)
{
    const struct frame *frame = &walk->frames.items[--walk->frames.count];
    walk->children.count = frame->first_child;
    walk->names.count = frame->first_name;
    if (walk->frames.count == 0)
        return 0;
    return announce(walk, &(struct walk_entry){.event = WALK_LEAVE, .attr = frame->attr},
                    frame->path_length);
}

static int visit(struct walk *walk, struct frame *frame)
{
    const size_t index = frame->next_child++;
    const struct child child = walk->children.items[index];
    const char *name = walk->names.items + child.name;
    TRY(path_append(&walk->path, frame->path_length, name, strlen(name)));
    inode_id dir = frame->attr.stat.st_ino;
    struct inode inode;
    struct query query = {.store = &walk->volume->store};
    while (query_attempt(&query))
        query.result = directory_target(
            walk->volume, dir, (struct dirent_place){child.key, child.inode, child.type}, &inode);
    int err = query.result;
    /* One name for a symlink and a directory would lead whoever unpacks them through the link. */
    if (index > frame->first_child &&
        by_name(&walk->children.items[index - 1], &child, walk->names.items) == 0)
        err = ERR_STRUCTURE;
    if (err && !error_is_damage(err))
        return err;

    struct walk_entry entry = {.event = err ? WALK_ERROR : WALK_ENTRY, .error = err};
    if (!err)
        attr_fill(&inode, inode_id_snapshot(dir), &entry.attr);
    int verdict = announce(walk, &entry, walk->path.count);
    return verdict == 0 && !err && S_ISDIR(child.type) ? enter(walk, &entry.attr, walk->path.count)
                                                       : verdict;
}

int walk_tree(struct volume *volume, inode_id dir,
              int (*each)(void *context, const struct walk_entry *entry), void *context)
{
    struct walk walk = {.volume = volume, .each = each, .context = context};
    struct attr attr;
    TRY(attr_get(volume, dir, &attr));
    int err = path_append(&walk.path, 0, "", 0);
    if (!err)
        err = enter(&walk, &attr, 0);
    while (err >= 0 && walk.frames.count > 0) {
        struct frame *frame = &walk.frames.items[walk.frames.count - 1];
        err = frame->next_child < walk.children.count ? visit(&walk, frame) : leave(&walk);
    }
    ARRAY_FREE(&walk.path);
    ARRAY_FREE(&walk.names);
    ARRAY_FREE(&walk.children);
    ARRAY_FREE(&walk.frames);
    return err < 0 ? err : 0;
}
