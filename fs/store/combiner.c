#include "store/combiner.h"

#include "base/size.h"
#include "format/layout.h"

#include <fcntl.h>
#include <stdlib.h>

/* A run ends at a multiple of this, so that the next one is aligned. */
#define RUN_BYTES (256 * KIB)
#define WRITE_OUT_BYTES (8 * MIB)

struct combiner {
    struct hostfile *file;
    pthread_mutex_t lock;
    uint64_t start, end;  /* of the run; the file has only zeros from its end on */
    uint64_t written_out; /* the host has been asked to write what lies before */
    uint8_t bytes[RUN_BYTES];
};

struct combiner *combiner_new(struct hostfile *file, uint64_t length)
{
    struct combiner *combiner = malloc(sizeof *combiner);
    if (!combiner)
        return NULL;
    combiner->file = file;
    combiner->start = combiner->end = combiner->written_out = length;
    pthread_mutex_init(&combiner->lock, NULL);
    return combiner;
}

void combiner_free(struct combiner *combiner)
{
    if (combiner)
        pthread_mutex_destroy(&combiner->lock);
    free(combiner);
}

static bool overlaps(const struct combiner *combiner, uint64_t offset, uint64_t size)
{
    return max_u64(offset, combiner->start) < min_u64(offset + size, combiner->end);
}

static int drain(struct combiner *combiner)
{
    const struct iovec run = {combiner->bytes, combiner->end - combiner->start};
    if (run.iov_len > 0)
        TRY(hostfile_write(combiner->file, &run, 1, combiner->start));
    combiner->start = combiner->end;
    /* This waits for nothing, and leaves any error to the next flush. */
    const uint64_t whole = round_down(combiner->end, WRITE_OUT_BYTES);
    if (whole > combiner->written_out) {
        sync_file_range(combiner->file->fd, (off_t)combiner->written_out,
                        (off_t)(whole - combiner->written_out), SYNC_FILE_RANGE_WRITE);
        combiner->written_out = whole;
    }
    return 0;
}

static int append(struct combiner *combiner, const uint8_t *data, size_t size)
{
    while (size > 0) {
        const uint64_t limit = round_down(combiner->start, RUN_BYTES) + RUN_BYTES;
        const size_t piece = min_u64(size, limit - combiner->end);
        uint8_t *to = combiner->bytes + (combiner->end - combiner->start);
        if (piece == 0)
            TRY(drain(combiner));
        memcpy(to, data, piece);
        combiner->end += piece;
        data += piece;
        size -= piece;
    }
    return 0;
}

static int extend(struct combiner *combiner, const struct iovec *parts, int count, uint64_t offset)
{
    static const uint8_t zeros[PAGE_BYTES];
    if (offset - combiner->end >= sizeof zeros) {
        TRY(drain(combiner));
        combiner->start = combiner->end = offset;
    }
    TRY(append(combiner, zeros, offset - combiner->end));
    for (int i = 0; i < count; i++)
        TRY(append(combiner, parts[i].iov_base, parts[i].iov_len));
    return 0;
}

int combiner_write(struct combiner *combiner, const struct iovec *parts, int count, uint64_t offset)
{
    uint64_t size = 0;
    for (int i = 0; i < count; i++)
        size += parts[i].iov_len;
    pthread_mutex_lock(&combiner->lock);
    const bool extends = offset >= combiner->end;
    int err = extends                           ? extend(combiner, parts, count, offset)
              : offset + size > combiner->start ? drain(combiner)
                                                : 0;
    if (!err && !extends && offset + size > combiner->end)
        combiner->start = combiner->end = offset + size;
    pthread_mutex_unlock(&combiner->lock);
    return err || extends ? err : hostfile_write(combiner->file, parts, count, offset);
}

int combiner_read(struct combiner *combiner, void *buffer, size_t size, uint64_t offset)
{
    pthread_mutex_lock(&combiner->lock);
    if (!overlaps(combiner, offset, size)) {
        pthread_mutex_unlock(&combiner->lock);
        return hostfile_read(combiner->file, buffer, size, offset);
    }
    const uint64_t from = max_u64(offset, combiner->start);
    const uint64_t to = min_u64(offset + size, combiner->end);
    int err = to - from < size ? hostfile_read(combiner->file, buffer, size, offset) : 0;
    memcpy((uint8_t *)buffer + (from - offset), combiner->bytes + (from - combiner->start),
           to - from);
    pthread_mutex_unlock(&combiner->lock);
    return err;
}

int combiner_drain(struct combiner *combiner, uint64_t offset, uint64_t size)
{
    pthread_mutex_lock(&combiner->lock);
    int err = overlaps(combiner, offset, size) ? drain(combiner) : 0;
    pthread_mutex_unlock(&combiner->lock);
    return err;
}

void combiner_cut(struct combiner *combiner, uint64_t length)
{
    pthread_mutex_lock(&combiner->lock);
    combiner->start = min_u64(combiner->start, length);
    combiner->end = min_u64(combiner->end, length);
    combiner->written_out = min_u64(combiner->written_out, length);
    pthread_mutex_unlock(&combiner->lock);
}
