/* Pairs the sources of put and mv with their destinations. */
#include "ctl/batch.h"

#include <search.h>
#include <stdio.h>
#include <stdlib.h>

/* Returns DIRECTORY/NAME for the last name in `source`, to be freed; or NULL. */
static char *path_within(const char *directory, const char *source)
{
    size_t end = strlen(source);
    while (end > 0 && source[end - 1] == '/')
        end--;
    const char *slash = memrchr(source, '/', end), *name = slash ? slash + 1 : source;
    const bool has_slash = directory[0] && directory[strlen(directory) - 1] == '/';
    char *path;
    return asprintf(&path, "%s%s%.*s", directory, has_slash ? "" : "/", (int)(source + end - name),
                    name) < 0
               ? NULL
               : path;
}

static int by_text(const void *a, const void *b)
{
    return strcmp(a, b);
}

/* Takes over `path`. Of two sources with one name, the second would destroy the first. */
static int take_once(const struct edit *edit, void **taken, char *path)
{
    char *const *entry = path ? tsearch(path, taken, by_text) : NULL;
    if (entry && *entry == path)
        return 0;
    int err = entry ? JOB_STOP(edit->job, -EEXIST, "%s: two of the sources have that name", path)
                    : -ENOMEM;
    free(path);
    return err;
}

int batch_each_source(const struct edit *edit, const struct batch *batch, bool into,
                      int (*each)(const struct edit *edit, const char *source, const char *path))
{
    const char *destination = batch->operands[batch->count - 1];
    if (!into && !edit_is_directory(edit, destination))
        return batch->count == 2
                   ? each(edit, batch->operands[0], destination)
                   : JOB_STOP(edit->job, -ENOTDIR,
                              "%s: is not a directory, which several sources need", destination);
    void *taken = NULL;
    int err = 0;
    for (int i = 0; !err && i < batch->count - 1; i++) {
        char *path = path_within(destination, batch->operands[i]);
        if ((err = take_once(edit, &taken, path)) == 0)
            err = each(edit, batch->operands[i], path);
    }
    tdestroy(taken, free);
    return err;
}
