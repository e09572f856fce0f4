/*
 * How long single operations take. Each job here prints the number of operations, and their median,
 * 99.9th percentile and worst time in microseconds.
 */
#include "workload.h"

#include <err.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

struct samples {
    double *seconds;
    size_t count, capacity;
};

static volatile sig_atomic_t stopping;

static void samples_add(struct samples *samples, double seconds)
{
    if (samples->count == samples->capacity) {
        samples->capacity = 2 * samples->capacity + 1024;
        double *grown = reallocarray(samples->seconds, samples->capacity, sizeof *grown);
        if (!grown)
            err(1, "reallocarray");
        samples->seconds = grown;
    }
    samples->seconds[samples->count++] = seconds;
}

static int ascending(const void *left, const void *right)
{
    double a = *(const double *)left, b = *(const double *)right;
    return (a > b) - (a < b);
}

static void samples_print_and_free(struct samples *samples)
{
    double *seconds = samples->seconds;
    size_t count = samples->count;
    if (count == 0)
        errx(1, "nothing was measured");
    qsort(seconds, count, sizeof *seconds, ascending);
    printf("%zu %.1f %.1f %.1f\n", count, 1e6 * seconds[count / 2],
           1e6 * seconds[count * 999 / 1000], 1e6 * seconds[count - 1]);
    free(seconds);
}

void job_time_creates(struct job *job)
{
    struct samples creates = {0};
    timer_start(job);
    while (timer_allows(job, creates.count)) {
        double start = timer_now();
        names_create(job, creates.count);
        samples_add(&creates, timer_now() - start);
    }
    timer_settle(job);
    samples_print_and_free(&creates);
}

static void stop_probing(int signal_number)
{
    (void)signal_number;
    stopping = 1;
}

/*
 * The probe uses O_DIRECT, so that the page cache answers none of its reads. It pauses between
 * them, so that it measures the daemon's stalls without competing for a core. Its first line says
 * that it is under way.
 */
void job_probe(struct job *job)
{
    uint64_t blocks = job->population * (CHUNK_BYTES / BLOCK_BYTES);
    struct samples reads = {0};
    if (blocks == 0)
        errx(2, "give the large file's size with -e");
    int fd = large_open(job, O_RDONLY | O_DIRECT);
    signal(SIGTERM, stop_probing);
    large_read_block(fd, 0);
    puts("reading");
    fflush(stdout);
    do {
        double start = timer_now();
        large_read_block(fd, pattern_scramble(reads.count) % blocks);
        samples_add(&reads, timer_now() - start);
        usleep((useconds_t)job->count);
    } while (!stopping);
    close(fd);
    samples_print_and_free(&reads);
}
