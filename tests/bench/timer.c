/* Where a measurement begins and ends. */
#include "workload.h"

#include <err.h>
#include <inttypes.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

static double seconds_on(clockid_t clock)
{
    struct timespec time;
    if (clock_gettime(clock, &time) != 0)
        err(1, "clock_gettime");
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static double daemon_cpu(const struct job *job)
{
    clockid_t clock;
    if (!job->daemon)
        return 0;
    if (clock_getcpuclockid(job->daemon, &clock) != 0)
        errx(1, "the daemon has ended");
    return seconds_on(clock);
}

double timer_now(void)
{
    return seconds_on(CLOCK_MONOTONIC);
}

void timer_start(struct job *job)
{
    job->cpu_at_start = daemon_cpu(job);
    job->started = timer_now();
}

bool timer_allows(const struct job *job, uint64_t done)
{
    return done < job->count && (job->limit == 0 || timer_now() - job->started < job->limit);
}

void timer_report(const struct job *job, uint64_t done)
{
    double seconds = timer_now() - job->started;
    printf("%" PRIu64 " %.6f %.6f\n", done, seconds, daemon_cpu(job) - job->cpu_at_start);
}

/* syncfs empties the kernel's caches but never reaches a FUSE daemon; fsync does. */
void timer_settle(const struct job *job)
{
    if (syncfs(job->dir) != 0 || fsync(job->dir) != 0)
        err(1, "sync %s", job->path);
}
