/* An image with no room left. Each job prints a number of bytes. */
#include "workload.h"

#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    MIXED_LEAST_BYTES = 200,
    MIXED_MOST_BYTES = 3000,
};

static size_t size_of(uint64_t index, bool mixed)
{
    size_t choices = MIXED_MOST_BYTES - MIXED_LEAST_BYTES + 1;
    return mixed ? MIXED_LEAST_BYTES + pattern_scramble(~index) % choices : SMALL_BYTES;
}

/* A call's result, or 0 if it found no room. */
static ssize_t unless_full(ssize_t result, const char *name)
{
    if (result < 0 && errno != ENOSPC)
        err(1, "write %s", name);
    return result < 0 ? 0 : result;
}

/* Whether all of it fitted. */
static bool add_file(const struct job *job, uint64_t index, size_t size)
{
    char name[NAME_SIZE];
    pattern_name(job, index, name);
    int fd = openat(job->dir, name, O_WRONLY | O_CREAT | O_EXCL, 0644);
    if (fd < 0)
        return unless_full(fd, name);
    ssize_t written = unless_full(write(fd, pattern_content(index), size), name);
    close(fd);
    return (size_t)written == size;
}

/* Prints the bytes that the deleted files held. */
static void scatter(const struct job *job, bool mixed)
{
    uint64_t files = 0, deleted = 0;
    while (add_file(job, files, size_of(files, mixed)))
        files++;
    uint32_t *order = pattern_order(files / 2, files, 0);
    for (uint64_t i = 0; i < files / 2; i++) {
        uint64_t index = mixed ? order[i] : 2 * i;
        char name[NAME_SIZE];
        pattern_name(job, index, name);
        if (unlinkat(job->dir, name, 0) != 0)
            err(1, "unlink %s", name);
        deleted += size_of(index, mixed);
    }
    free(order);
    printf("%" PRIu64 "\n", deleted);
}

void job_scatter(struct job *job)
{
    scatter(job, false);
}

void job_scatter_mixed(struct job *job)
{
    scatter(job, true);
}

/* Prints the bytes that fitted before the first refusal, and the seconds that they took. */
void job_fill(struct job *job)
{
    if (job->count == 0 || job->count > CHUNK_BYTES)
        errx(2, "give a size from 1 to %d with -n", CHUNK_BYTES);
    uint64_t bytes = 0;
    timer_start(job);
    int fd = openat(job->dir, "large", O_WRONLY | O_CREAT | O_APPEND, 0644);
    if (fd < 0) {
        unless_full(fd, "large");
    } else {
        for (ssize_t put;
             (put = unless_full(write(fd, pattern_content(bytes), job->count), "large"));)
            bytes += (uint64_t)put;
        close(fd);
    }
    timer_settle(job);
    timer_report(job, bytes);
}
