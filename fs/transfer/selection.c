#include "transfer/selection.h"

#include <stdlib.h>
#include <unistd.h>

/* An excluded path that others are linked to, and one of those that is not excluded. */
struct heir {
    const char *excluded;
    char *path; /* owns both */
};

struct selection {
    struct sink sink;
    struct sink *next;
    const struct exclusions *exclusions;
    ARRAY(struct heir) heirs; /* sorted for the second time */
    ARRAY(char) parent;
};

/* Each parent is tried too, for an archive need not have entries for them. */
static int is_excluded(struct selection *selection, const char *path, bool is_directory,
                       bool *excluded)
{
    TRY(ARRAY_RESERVE(&selection->parent, strlen(path) + 1));
    char *parent = memcpy(selection->parent.items, path, strlen(path) + 1);
    *excluded = exclusions_match(selection->exclusions, path, is_directory);
    for (char *slash; !*excluded && (slash = strrchr(parent, '/')) != NULL;) {
        *slash = 0;
        *excluded = exclusions_match(selection->exclusions, parent, true);
    }
    return 0;
}

static int by_excluded(const void *a, const void *b)
{
    return strcmp(((const struct heir *)a)->excluded, ((const struct heir *)b)->excluded);
}

/* Of several it always finds the same. */
static const char *find_heir(const struct selection *selection, const char *excluded)
{
    const struct heir key = {.excluded = excluded};
    const struct heir *found =
        bsearch(&key, selection->heirs.items, selection->heirs.count, sizeof key, by_excluded);
    return found ? found->path : NULL;
}

static int add_heir(struct selection *selection, const struct entry *link)
{
    TRY(ARRAY_RESERVE(&selection->heirs, 1));
    char *path = malloc(strlen(link->path) + strlen(link->link) + 2);
    if (!path)
        return -ENOMEM;
    const char *excluded = memcpy(stpcpy(path, link->path) + 1, link->link, strlen(link->link) + 1);
    selection->heirs.items[selection->heirs.count++] = (struct heir){excluded, path};
    return 0;
}

/* In cpio the data comes with a file's last name. If that is excluded, it goes to the first. */
static int pass_on(struct selection *selection, struct entry entry, bool excluded)
{
    if (excluded && !(entry.link && entry.contents))
        return 0;
    if (excluded)
        entry.path = entry.link;
    return selection->next->put(selection->next, &entry);
}

static int put_first_time(struct sink *sink, const struct entry *entry)
{
    struct selection *selection = (struct selection *)sink;
    bool excluded, link_excluded = false;
    TRY(is_excluded(selection, entry->path, S_ISDIR(entry->mode), &excluded));
    if (entry->link)
        TRY(is_excluded(selection, entry->link, false, &link_excluded));
    if (link_excluded)
        return excluded ? 0 : add_heir(selection, entry);
    return pass_on(selection, *entry, excluded);
}

/* Gives only the files that have heirs. */
static int put_second_time(struct sink *sink, const struct entry *given)
{
    struct selection *selection = (struct selection *)sink;
    struct entry entry = *given;
    const char *heir = find_heir(selection, entry.link ? entry.link : entry.path);
    bool excluded;
    if (!heir)
        return 0;
    *(entry.link ? &entry.link : &entry.path) = heir;
    TRY(is_excluded(selection, entry.path, false, &excluded));
    return pass_on(selection, entry, excluded);
}

static int read_again(struct selection *selection, struct job *job, const char *name, int fd,
                      off_t start, const struct source_archive_options *options)
{
    const struct heir *heir = selection->heirs.items;
    if (start < 0 || lseek(fd, start, SEEK_SET) < 0)
        return JOB_STOP(job, -ESPIPE,
                        "%s: %s: is a hard link to %s, which is excluded; exclude both, or give "
                        "the archive as a file",
                        name, heir->path, heir->excluded);
    ARRAY_SORT(&selection->heirs, by_excluded);
    selection->sink.put = put_second_time;
    const struct observer observer = job->observer;
    job->observer.notice = NULL; /* it has heard them all */
    int err = source_archive(job, name, fd, options, &selection->sink);
    job->observer = observer;
    return err;
}

int selection_read_archive(struct job *job, const char *name, int fd,
                           const struct source_archive_options *options,
                           const struct exclusions *exclusions, struct sink *sink)
{
    if (exclusions->patterns.count == 0)
        return source_archive(job, name, fd, options, sink);
    struct selection selection = {
        .sink.put = put_first_time, .next = sink, .exclusions = exclusions};
    const off_t start = lseek(fd, 0, SEEK_CUR);
    int err = source_archive(job, name, fd, options, &selection.sink);
    if (!err && selection.heirs.count > 0)
        err = read_again(&selection, job, name, fd, start, options);
    for (size_t i = 0; i < selection.heirs.count; i++)
        free(selection.heirs.items[i].path);
    ARRAY_FREE(&selection.heirs);
    ARRAY_FREE(&selection.parent);
    return err;
}
