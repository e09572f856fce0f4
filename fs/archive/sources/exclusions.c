#include "archive/sources/exclusions.h"

#include "archive/entry.h"
#include "base/util.h"

#include <assert.h>
#include <fnmatch.h>
#include <stdlib.h>

int exclusions_add_file(struct exclusions *exclusions, int fd)
{
    assert(exclusions->count < COUNT_OF(exclusions->files));
    if (fstat(fd, &exclusions->files[exclusions->count]) != 0)
        return last_error();
    exclusions->count++;
    return 0;
}

bool exclusions_have_file(const struct exclusions *exclusions, const struct stat *file)
{
    for (size_t i = 0; i < exclusions->count; i++)
        if (file->st_ino == exclusions->files[i].st_ino &&
            file->st_dev == exclusions->files[i].st_dev)
            return true;
    return false;
}

int exclusions_add_pattern(struct exclusions *exclusions, const char *text)
{
    const struct exclusions_pattern pattern = {.text = strdup(text),
                                               .is_anchored =
                                                   text[0] == '/' || strncmp(text, "./", 2) == 0,
                                               .wants_directory = !entry_name(text)[0]};
    int err = !pattern.text ? -ENOMEM
              : entry_clean_path(pattern.text) != 0 || !pattern.text[0]
                  ? -EINVAL
                  : ARRAY_PUSH(&exclusions->patterns, pattern);
    if (err)
        free(pattern.text);
    return err;
}

static bool matches(const struct exclusions_pattern *pattern, const char *path)
{
    while (fnmatch(pattern->text, path, 0) != 0) {
        const char *slash = strchr(path, '/');
        if (!slash || pattern->is_anchored)
            return false;
        path = slash + 1;
    }
    return true;
}

bool exclusions_match(const struct exclusions *exclusions, const char *path, bool is_directory)
{
    for (size_t i = 0; path[0] && i < exclusions->patterns.count; i++) {
        const struct exclusions_pattern *pattern = &exclusions->patterns.items[i];
        if ((is_directory || !pattern->wants_directory) && matches(pattern, path))
            return true;
    }
    return false;
}

void exclusions_free(struct exclusions *exclusions)
{
    for (size_t i = 0; i < exclusions->patterns.count; i++)
        free(exclusions->patterns.items[i].text);
    ARRAY_FREE(&exclusions->patterns);
}
