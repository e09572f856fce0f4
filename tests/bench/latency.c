/*
 * Latency under sustained creates. Prints, for the creator and then for a concurrent reader, the
 * number of operations and their median, 99.9th percentile and worst time in microseconds.
 *
 * The reader uses O_DIRECT, so that the page cache answers none of its reads. It pauses between
 * them, so that it measures the daemon's stalls without competing for a core.
 */
#include "workload.h"

#include <err.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    READER_PAUSE_MICROSECONDS = 200,
};

struct samples {
    double *seconds;
    size_t count, capacity;
};

struct reader {
    int fd;
    uint64_t blocks;
    atomic_bool stop;
    struct samples samples;
};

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

static void samples_print_and_free(struct samples *samples, char end)
{
    double *seconds = samples->seconds;
    size_t count = samples->count;
    if (count == 0)
        errx(1, "nothing was measured");
    qsort(seconds, count, sizeof *seconds, ascending);
    printf("%zu %.1f %.1f %.1f%c", count, 1e6 * seconds[count / 2],
           1e6 * seconds[count * 999 / 1000], 1e6 * seconds[count - 1], end);
    free(seconds);
}

static void *read_until_stopped(void *argument)
{
    struct reader *reader = argument;
    do {
        double start = timer_now();
        large_read_block(reader->fd, pattern_scramble(reader->samples.count) % reader->blocks);
        samples_add(&reader->samples, timer_now() - start);
        usleep(READER_PAUSE_MICROSECONDS);
    } while (!atomic_load(&reader->stop));
    return NULL;
}

void job_latency(struct job *job)
{
    struct reader reader = {.fd = large_open(job, O_RDONLY | O_DIRECT),
                            .blocks = job->population * (CHUNK_BYTES / BLOCK_BYTES)};
    struct samples creates = {0};
    pthread_t thread;
    if (reader.blocks == 0)
        errx(2, "give the large file's size with -e");
    if (pthread_create(&thread, NULL, read_until_stopped, &reader) != 0)
        errx(1, "cannot start the reader");

    timer_start(job);
    while (timer_allows(job, creates.count)) {
        double start = timer_now();
        names_create(job, creates.count);
        samples_add(&creates, timer_now() - start);
    }
    timer_settle(job);
    atomic_store(&reader.stop, true);
    pthread_join(thread, NULL);
    close(reader.fd);
    samples_print_and_free(&creates, ' ');
    samples_print_and_free(&reader.samples, '\n');
}
