/* Turns problems into findings, with the path of each file. */
#include "check/survey.h"

#include "volume/path.h"
#include "volume/walk.h"

#include <stdlib.h>

/* A file with several names has no back reference to follow, so one walk finds all such files. */
struct linked {
    node_id node;
    char *path;
};

struct naming {
    struct volume *volume;
    ARRAY(struct linked) linked; /* sorted */
    path_buffer path;
};

static int by_node(const void *a, const void *b)
{
    return compare_u64(((const struct linked *)a)->node, ((const struct linked *)b)->node);
}

static struct linked *find_linked(const struct naming *naming, node_id node)
{
    return naming->linked.count ? bsearch(&(struct linked){node, NULL}, naming->linked.items,
                                          naming->linked.count, sizeof(struct linked), by_node)
                                : NULL;
}

static int on_walk(void *context, const struct walk_entry *entry)
{
    struct linked *linked =
        entry->event == WALK_ENTRY ? find_linked(context, entry->attr.stat.st_ino) : NULL;
    if (!linked || linked->path)
        return 0;
    linked->path = strdup(entry->path);
    return linked->path ? 0 : -ENOMEM;
}

static int name_linked_files(struct naming *naming, const problem_array *problems)
{
    for (size_t i = 0; i < problems->count; i++) {
        node_id node = node_in(problems->items[i].snapshot, problems->items[i].inode);
        struct node_attr attr;
        if (volume_getattr(naming->volume, node, &attr) == 0 && !S_ISDIR(attr.stat.st_mode) &&
            (attr.stat.st_nlink > 1 || problems->items[i].kind == FOUND_LINKS))
            TRY(ARRAY_PUSH(&naming->linked, (struct linked){node, NULL}));
    }
    ARRAY_SORT(&naming->linked, by_node);
    for (size_t i = 0; i < naming->linked.count; i++) {
        uint32_t snapshot = node_snapshot(naming->linked.items[i].node);
        if ((i == 0 || snapshot != node_snapshot(naming->linked.items[i - 1].node)) &&
            volume_walk(naming->volume, node_in(snapshot, ROOT_INODE), on_walk, naming) == -ENOMEM)
            return -ENOMEM;
    }
    return 0;
}

static const char *path_for(struct naming *naming, const struct problem *problem)
{
    node_id node = node_in(problem->snapshot, problem->inode);
    const struct linked *linked = find_linked(naming, node);
    if (linked)
        return linked->path;
    if (problem->inode == 0 || problem->kind == FOUND_UNREACHABLE ||
        volume_path_of(naming->volume, node, &naming->path) != 0)
        return NULL;
    size_t length = problem->inode == ROOT_INODE ? 0 : naming->path.count;
    if (problem->name &&
        path_append(&naming->path, length, problem->name, strlen(problem->name)) != 0)
        return NULL;
    return naming->path.items;
}

static const char *snapshot_name(const struct survey *survey, uint32_t id)
{
    for (size_t i = 0; id && i < survey->snapshots.count; i++)
        if (survey->snapshots.items[i].id == id)
            return survey->snapshots.items[i].record->name;
    return NULL;
}

int problems_report(const struct survey *survey, problem_array *problems,
                    const struct check_options *options)
{
    if (!options->report)
        return 0;
    struct naming naming = {.volume = survey->volume};
    int err = name_linked_files(&naming, problems);
    for (size_t i = 0; !err && i < problems->count; i++) {
        const struct problem *problem = &problems->items[i];
        options->report(
            options->context,
            &(struct finding){.kind = problem->kind,
                              .path = path_for(&naming, problem),
                              .snapshot = snapshot_name(survey, problem->snapshot),
                              .inode = problem->name ? problem->entry.inode : problem->inode,
                              .offset = problem->offset,
                              .length = problem->length,
                              .known = problem->known});
    }
    for (size_t i = 0; i < naming.linked.count; i++)
        free(naming.linked.items[i].path);
    ARRAY_FREE(&naming.linked);
    ARRAY_FREE(&naming.path);
    return err;
}

void problems_free(problem_array *problems)
{
    for (size_t i = 0; i < problems->count; i++)
        free(problems->items[i].name);
    ARRAY_FREE(problems);
}
