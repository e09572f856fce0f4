/* Empty files in one directory. */
#include "workload.h"

#include <dirent.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

void names_create(const struct job *job, uint64_t index)
{
    char name[NAME_SIZE];
    pattern_name(job, index, name);
    int fd = openat(job->dir, name, O_WRONLY | O_CREAT | O_EXCL, 0644);
    if (fd < 0 || close(fd) != 0)
        err(1, "create %s", name);
}

void job_create(struct job *job)
{
    uint64_t done = 0;
    timer_start(job);
    for (; timer_allows(job, done); done++)
        names_create(job, job->population + done);
    timer_settle(job);
    timer_report(job, done);
}

static void stat_empty(int dir, char *name)
{
    struct stat status;
    if (fstatat(dir, name, &status, AT_SYMLINK_NOFOLLOW) != 0)
        err(1, "stat %s", name);
    if (!S_ISREG(status.st_mode) || status.st_size != 0)
        errx(1, "%s is not an empty file", name);
}

static void stat_neighbour(int dir, char *name)
{
    struct stat status;
    memcpy(name + strlen(name), "x", sizeof "x");
    if (fstatat(dir, name, &status, AT_SYMLINK_NOFOLLOW) == 0)
        errx(1, "%s exists but was never created", name);
    if (errno != ENOENT)
        err(1, "stat %s", name);
}

static void unlink_file(int dir, char *name)
{
    if (unlinkat(dir, name, 0) != 0)
        err(1, "unlink %s", name);
}

/* Starts the timer, and returns how many files were visited. */
static uint64_t visit_at_random(struct job *job, void (*visit)(int dir, char *name))
{
    uint32_t *order = pattern_order(job->count, job->population, 0);
    uint64_t done = 0;
    timer_start(job);
    for (; timer_allows(job, done); done++) {
        char name[NAME_SIZE];
        pattern_name(job, order[done], name);
        visit(job->dir, name);
    }
    free(order);
    return done;
}

void job_stat(struct job *job)
{
    timer_report(job, visit_at_random(job, stat_empty));
}

void job_missing(struct job *job)
{
    timer_report(job, visit_at_random(job, stat_neighbour));
}

void job_unlink(struct job *job)
{
    uint64_t done = visit_at_random(job, unlink_file);
    timer_settle(job);
    timer_report(job, done);
}

/* The kernel cannot cache this answer, and a daemon gives it with next to no work. */
void job_round_trip(struct job *job)
{
    uint64_t done = 0;
    timer_start(job);
    for (; timer_allows(job, done); done++)
        if (fgetxattr(job->dir, "user.absent", NULL, 0) >= 0 || errno != ENODATA)
            err(1, "getxattr %s", job->path);
    timer_report(job, done);
}

static DIR *open_listing(const struct job *job)
{
    DIR *listing = fdopendir(job->dir);
    if (!listing)
        err(1, "%s", job->path);
    return listing;
}

static char *next_name(DIR *listing)
{
    struct dirent *entry;
    do {
        errno = 0;
        entry = readdir(listing);
    } while (entry && entry->d_name[0] == '.');
    if (!entry && errno)
        err(1, "readdir");
    return entry ? entry->d_name : NULL;
}

void job_list(struct job *job)
{
    DIR *listing = open_listing(job);
    uint64_t done = 0;
    timer_start(job);
    for (char *name; (name = next_name(listing)); done++)
        stat_empty(job->dir, name);
    if (done != job->population)
        errx(1, "listed %" PRIu64 " files, not %" PRIu64, done, job->population);
    timer_report(job, done);
    closedir(listing);
}

void job_first_entry(struct job *job)
{
    DIR *listing = open_listing(job);
    timer_start(job);
    if (!next_name(listing))
        errx(1, "%s is empty", job->path);
    timer_report(job, 1);
    closedir(listing);
}
