/* Waiting for commits, and counting them. These jobs are for btreefs alone. */
#include "sequence.h"
#include "workload.h"

#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    RECORD_BYTES = 100,
    POLL_MICROSECONDS = 10000,
    REST_MICROSECONDS = 300000,
};

struct fsyncs {
    uint64_t count, most_commits;
    double most_seconds;
};

static int open_argument(const struct job *job)
{
    int fd = open(job_argument(job, 0), O_RDONLY);
    if (fd < 0)
        err(1, "%s", job_argument(job, 0));
    return fd;
}

/* What slow_host.c stored. The image itself would show a commit one flush before it is over. */
static uint64_t last_flushed(int flushed)
{
    uint64_t sequence;
    if (pread(flushed, &sequence, sizeof sequence, 0) != sizeof sequence)
        errx(1, "the slow host has seen no flush");
    return sequence;
}

static void fsyncs_add(struct fsyncs *total, struct fsyncs more)
{
    total->count += more.count;
    if (more.most_commits > total->most_commits)
        total->most_commits = more.most_commits;
    if (more.most_seconds > total->most_seconds)
        total->most_seconds = more.most_seconds;
}

static void fsync_repeatedly(const struct job *job, uint64_t index, int flushed,
                             struct fsyncs *total)
{
    char name[NAME_SIZE];
    pattern_name(job, index, name);
    int fd = openat(job->dir, name, O_WRONLY | O_CREAT | O_EXCL, 0644);
    do {
        if (fd < 0 || write(fd, pattern_content(total->count), RECORD_BYTES) != RECORD_BYTES)
            err(1, "write %s", name);
        uint64_t before = last_flushed(flushed);
        double start = timer_now();
        if (fsync(fd) != 0)
            err(1, "fsync %s", name);
        fsyncs_add(total, (struct fsyncs){1, last_flushed(flushed) - before, timer_now() - start});
    } while (timer_now() - job->started < job->limit);
    close(fd);
}

/* Prints fsyncs per second, the longest one's seconds, and the most commits that ended during one.
 */
void job_fsync_together(struct job *job)
{
    int flushed = open_argument(job);
    struct fsyncs total = {0}, *each = mmap(NULL, job->count * sizeof *each, PROT_READ | PROT_WRITE,
                                            MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (each == MAP_FAILED)
        err(1, "mmap");
    timer_start(job);
    for (uint64_t i = 0; i < job->count; i++) {
        pid_t child = fork();
        if (child < 0)
            err(1, "fork");
        if (child == 0) {
            fsync_repeatedly(job, i, flushed, &each[i]);
            _exit(0);
        }
    }
    for (int status; wait(&status) > 0;)
        if (status != 0)
            errx(1, "a writer failed");
    for (uint64_t i = 0; i < job->count; i++)
        fsyncs_add(&total, each[i]);
    printf("%.2f %.3f %" PRIu64 "\n", (double)total.count / (timer_now() - job->started),
           total.most_seconds, total.most_commits);
    close(flushed);
}

void job_last_commit(struct job *job)
{
    int image = open_argument(job);
    printf("%" PRIu64 "\n", sequence_read(image));
    close(image);
}

void job_await_commit(struct job *job)
{
    int image = open_argument(job);
    uint64_t last = job_number(job, 1);
    timer_start(job);
    while (sequence_read(image) <= last)
        usleep(POLL_MICROSECONDS);
    timer_report(job, 1);
    close(image);
}

/* Work that the daemon does in the background is over when a pause leaves nothing to commit. */
void job_await_rest(struct job *job)
{
    int image = open_argument(job);
    uint64_t last;
    timer_start(job);
    timer_settle(job);
    do {
        last = sequence_read(image);
        usleep(REST_MICROSECONDS);
        timer_settle(job);
    } while (sequence_read(image) != last);
    timer_report(job, 1);
    close(image);
}
