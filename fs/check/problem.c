#include "check/problem.h"

#include "check/survey.h"
#include "names/path.h"
#include "names/walk.h"

#include <stdlib.h>

/* A file with several names has no back reference to follow, so one walk finds all such files. */
struct linked {
    inode_id id;
    char *path;
};

struct naming {
    struct volume *volume;
    ARRAY(struct linked) linked; /* sorted */
    path_buffer path;
};

static int by_node(const void *a, const void *b)
{
    return compare_u64(((const struct linked *)a)->id, ((const struct linked *)b)->id);
}

static struct linked *find_linked(const struct naming *naming, inode_id id)
{
    return naming->linked.count ? bsearch(&(struct linked){id, NULL}, naming->linked.items,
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
        inode_id id = inode_id_in(problems->items[i].snapshot, problems->items[i].inode);
        struct attr attr;
        if (attr_get(naming->volume, id, &attr) == 0 && !S_ISDIR(attr.stat.st_mode) &&
            (attr.stat.st_nlink > 1 || problems->items[i].kind == FOUND_LINKS))
            TRY(ARRAY_PUSH(&naming->linked, (struct linked){id, NULL}));
    }
    ARRAY_SORT(&naming->linked, by_node);
    for (size_t i = 0; i < naming->linked.count; i++) {
        uint32_t snapshot = inode_id_snapshot(naming->linked.items[i].id);
        if ((i == 0 || snapshot != inode_id_snapshot(naming->linked.items[i - 1].id)) &&
            walk_tree(naming->volume, inode_id_in(snapshot, ROOT_INODE), on_walk, naming) ==
                -ENOMEM)
            return -ENOMEM;
    }
    return 0;
}

static const char *path_for(struct naming *naming, const struct problem *problem)
{
    inode_id id = inode_id_in(problem->snapshot, problem->inode);
    const struct linked *linked = find_linked(naming, id);
    if (linked)
        return linked->path;
    if (problem->inode == 0 || problem->kind == FOUND_UNREACHABLE ||
        path_of(naming->volume, id, &naming->path) != 0)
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

int problem_report_all(const struct survey *survey, problem_array *problems,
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
                              .source = snapshot_name(survey, problem->source),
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

void problem_free_all(problem_array *problems)
{
    for (size_t i = 0; i < problems->count; i++)
        free(problems->items[i].name);
    ARRAY_FREE(problems);
}
