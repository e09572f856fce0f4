/*
 * Files that compress about as prose does. These jobs do not sync: what the daemon does about their
 * data afterwards, and when, is what is being measured.
 */
#include "workload.h"

#include <err.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

enum {
    VOCABULARY = 3000,
    SHORTEST_WORD = 2,
    LONGEST_WORD = 9,
    LINE_BYTES = 100,
    TEXT_BYTES = 8 << 20,
};

static char text[TEXT_BYTES + LONGEST_WORD + 1];

static void text_init(void)
{
    static const char letters[] = "acdehilnorst";
    for (size_t at = 0; at < TEXT_BYTES; text[at++] = ' ') {
        uint64_t word = pattern_scramble(pattern_scramble(at) % VOCABULARY);
        uint64_t length = SHORTEST_WORD + (word >> 48) % (LONGEST_WORD - SHORTEST_WORD + 1);
        for (; length > 0; length--, word /= sizeof letters - 1)
            text[at++] = letters[word % (sizeof letters - 1)];
    }
}

/* Writes `size` bytes that depend on `key`. */
static void text_write(int fd, uint64_t key, size_t size)
{
    if (write(fd, text + pattern_scramble(key) % (TEXT_BYTES - size), size) != (ssize_t)size)
        err(1, "write");
}

static int text_open(const struct job *job, uint64_t index, int flags)
{
    char name[NAME_SIZE];
    pattern_name(job, index, name);
    int fd = openat(job->dir, name, O_WRONLY | flags, 0644);
    if (fd < 0)
        err(1, "open %s", name);
    return fd;
}

void job_write_text(struct job *job)
{
    uint64_t size = job_number(job, 0), done = 0;
    if (size >= TEXT_BYTES)
        errx(2, "a file of text must be under %d bytes", TEXT_BYTES);
    text_init();
    timer_start(job);
    for (; timer_allows(job, done); done++) {
        int fd = text_open(job, job->population + done, O_CREAT | O_EXCL | O_APPEND);
        text_write(fd, done, size);
        close(fd);
    }
    timer_report(job, done);
}

static void allow_many_descriptors(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0)
        err(1, "getrlimit");
    limit.rlim_cur = limit.rlim_max;
    if (setrlimit(RLIMIT_NOFILE, &limit) != 0)
        err(1, "setrlimit");
}

void job_append_text(struct job *job)
{
    const uint64_t files = job->population;
    if (files == 0)
        errx(2, "give the number of files with -e");
    int *fds = calloc(files, sizeof *fds);
    if (!fds)
        err(1, "calloc");
    allow_many_descriptors();
    for (uint64_t i = 0; i < files; i++)
        fds[i] = text_open(job, i, O_APPEND);
    text_init();

    uint64_t done = 0;
    timer_start(job);
    for (; timer_allows(job, done); done++)
        text_write(fds[done % files], ~done, LINE_BYTES);
    timer_report(job, done);
    for (uint64_t i = 0; i < files; i++)
        close(fds[i]);
    free(fds);
}
