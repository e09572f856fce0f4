/* One large file: in order by the chunk, and at random by the block. No block is visited twice. */
#include "workload.h"

#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    BLOCKS_PER_CHUNK = CHUNK_BYTES / BLOCK_BYTES,
    EXTENT_BYTES = 100,
    READ_SEED = 1,
    OVERWRITE_SEED = 2,
};

/* Aligned for O_DIRECT. */
static _Alignas(BLOCK_BYTES) unsigned char buffer[CHUNK_BYTES];

static const unsigned char *original(uint64_t block)
{
    return pattern_content(block / BLOCKS_PER_CHUNK) + block % BLOCKS_PER_CHUNK * BLOCK_BYTES;
}

static const unsigned char *replacement(uint64_t block)
{
    return pattern_content(~block);
}

static void read_at(int fd, uint64_t block, size_t length)
{
    ssize_t got = pread(fd, buffer, length, (off_t)(block * BLOCK_BYTES));
    if (got < 0)
        err(1, "read at block %" PRIu64, block);
    if ((size_t)got != length)
        errx(1, "short read at block %" PRIu64, block);
}

static void write_at(int fd, uint64_t block, const unsigned char *data, size_t length)
{
    if (pwrite(fd, data, length, (off_t)(block * BLOCK_BYTES)) != (ssize_t)length)
        err(1, "write at block %" PRIu64, block);
}

static void expect(uint64_t block, const void *data, const void *written, size_t length)
{
    if (memcmp(data, written, length) != 0)
        errx(1, "the data at block %" PRIu64 " differs from what was written", block);
}

static void sync_and_close(int fd)
{
    if (fsync(fd) != 0 || close(fd) != 0)
        err(1, "fsync");
}

int large_open(const struct job *job, int flags)
{
    int fd = openat(job->dir, "large", flags, 0644);
    if (fd < 0)
        err(1, "%s/large", job->path);
    return fd;
}

void large_read_block(int fd, uint64_t block)
{
    read_at(fd, block, BLOCK_BYTES);
    expect(block, buffer, original(block), BLOCK_BYTES);
}

static void write_chunks(struct job *job, int flags)
{
    uint64_t done = 0;
    timer_start(job);
    int fd = large_open(job, O_WRONLY | O_CREAT | O_EXCL | flags);
    for (; timer_allows(job, done); done++)
        write_at(fd, done * BLOCKS_PER_CHUNK, pattern_content(done), CHUNK_BYTES);
    sync_and_close(fd);
    timer_report(job, done);
}

void job_write(struct job *job)
{
    write_chunks(job, 0);
}

/* FUSE asks for no alignment. */
void job_write_direct(struct job *job)
{
    write_chunks(job, O_DIRECT);
}

/* The pieces are small so that many extents take little room. */
void job_write_extents(struct job *job)
{
    uint64_t done = 0;
    timer_start(job);
    int fd = large_open(job, O_WRONLY | O_CREAT | O_EXCL);
    for (; timer_allows(job, done); done++)
        write_at(fd, 2 * done, pattern_content(done), EXTENT_BYTES);
    sync_and_close(fd);
    timer_report(job, done);
}

void job_read(struct job *job)
{
    uint64_t done = 0;
    timer_start(job);
    int fd = large_open(job, O_RDONLY);
    for (; timer_allows(job, done); done++) {
        read_at(fd, done * BLOCKS_PER_CHUNK, CHUNK_BYTES);
        expect(done * BLOCKS_PER_CHUNK, buffer, pattern_content(done), CHUNK_BYTES);
    }
    timer_report(job, done);
    close(fd);
}

void job_random_read(struct job *job)
{
    uint32_t *order = pattern_order(job->count, job->population * BLOCKS_PER_CHUNK, READ_SEED);
    int fd = large_open(job, O_RDONLY);
    uint64_t done = 0;
    timer_start(job);
    for (; timer_allows(job, done); done++)
        large_read_block(fd, order[done]);
    timer_report(job, done);
    close(fd);
    free(order);
}

void job_random_write(struct job *job)
{
    uint32_t *order = pattern_order(job->count, job->population * BLOCKS_PER_CHUNK, OVERWRITE_SEED);
    int fd = large_open(job, O_WRONLY);
    uint64_t done = 0;
    timer_start(job);
    for (; timer_allows(job, done); done++)
        write_at(fd, order[done], replacement(order[done]), BLOCK_BYTES);
    sync_and_close(fd);
    timer_report(job, done);
    free(order);
}

void job_check_overwrites(struct job *job)
{
    uint64_t blocks = job->population * BLOCKS_PER_CHUNK;
    uint32_t *order = pattern_order(job->count, blocks, OVERWRITE_SEED);
    bool *overwritten = calloc(blocks, sizeof *overwritten);
    if (!overwritten)
        err(1, "calloc");
    for (uint64_t i = 0; i < job->count; i++)
        overwritten[order[i]] = true;

    int fd = large_open(job, O_RDONLY);
    for (uint64_t block = 0; block < blocks; block++) {
        if (block % BLOCKS_PER_CHUNK == 0)
            read_at(fd, block, CHUNK_BYTES);
        expect(block, buffer + block % BLOCKS_PER_CHUNK * BLOCK_BYTES,
               overwritten[block] ? replacement(block) : original(block), BLOCK_BYTES);
    }
    close(fd);
    free(overwritten);
    free(order);
}

void job_overwrite_from(struct job *job)
{
    unsigned char block[BLOCK_BYTES];
    const int source = open(job_argument(job, 0), O_RDONLY),
              fd = openat(job->dir, job_argument(job, 1), O_WRONLY);
    if (source < 0 || fd < 0)
        err(1, "%s", job_argument(job, source < 0 ? 0 : 1));
    const uint64_t blocks = (uint64_t)lseek(fd, 0, SEEK_END) / BLOCK_BYTES;
    uint32_t *from = pattern_order(job->count, blocks, 1),
             *to = pattern_order(job->count, blocks, 2);
    timer_start(job);
    for (uint64_t i = 0; i < job->count; i++)
        if (pread(source, block, sizeof block, (off_t)from[i] * BLOCK_BYTES) != BLOCK_BYTES ||
            pwrite(fd, block, sizeof block, (off_t)to[i] * BLOCK_BYTES) != BLOCK_BYTES)
            err(1, "overwriting");
    timer_settle(job);
    timer_report(job, job->count);
    free(from);
    free(to);
    close(source);
    close(fd);
}
