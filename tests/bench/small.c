/* Small files in one directory. */
#include "workload.h"

#include <err.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static void write_files(struct job *job, bool sync_each)
{
    uint64_t done = 0;
    timer_start(job);
    for (; timer_allows(job, done); done++) {
        uint64_t index = job->population + done;
        char name[NAME_SIZE];
        pattern_name(job, index, name);
        int fd = openat(job->dir, name, O_WRONLY | O_CREAT | O_EXCL, 0644);
        if (fd < 0 || write(fd, pattern_content(index), SMALL_BYTES) != SMALL_BYTES ||
            (sync_each && fsync(fd) != 0) || close(fd) != 0)
            err(1, "write %s", name);
    }
    timer_settle(job);
    timer_report(job, done);
}

void job_write_small(struct job *job)
{
    write_files(job, false);
}

void job_fsync_small(struct job *job)
{
    write_files(job, true);
}

static void read_file(const struct job *job, uint64_t index)
{
    char name[NAME_SIZE];
    unsigned char data[BLOCK_BYTES];
    pattern_name(job, index, name);
    int fd = openat(job->dir, name, O_RDONLY);
    ssize_t length = fd < 0 ? -1 : read(fd, data, sizeof data);
    if (length < 0 || close(fd) != 0)
        err(1, "read %s", name);
    if (length != SMALL_BYTES || memcmp(data, pattern_content(index), SMALL_BYTES) != 0)
        errx(1, "%s differs from what was written", name);
}

void job_read_small(struct job *job)
{
    uint32_t *order = pattern_order(job->count, job->population, 0);
    uint64_t done = 0;
    timer_start(job);
    for (; timer_allows(job, done); done++)
        read_file(job, order[done]);
    timer_report(job, done);
    free(order);
}
