#include "upkeep/compress.h"

#include "data/backlog.h"
#include "data/data.h"
#include "space/release.h"

/* An append must read the page that it continues, and a frame can only be read whole. So a log
 * keeps its last page plain, once its frame is so large that this saves much and costs little. */
#define PLAIN_TAIL_FROM_BYTES (32 * KIB)

/* Extents that follow each other without a hole between them. */
struct run {
    uint64_t page, end_page;
    size_t bytes;       /* to compress */
    uint64_t own_units; /* what letting go of them would free */
    unsigned count;
    struct extent extents[CHUNK_PAGES];
};

/* Finds the first run from `page` on, within the chunk. Returns -ENOENT if there is none. */
static int find_run(struct volume *volume, struct chunk_id chunk, uint64_t page,
                    struct inode *inode, struct run *run)
{
    const uint64_t end = (chunk.number + 1) * CHUNK_PAGES;
    TRY(inode_read(volume, chunk.inode, inode));
    TRY(data_check_regular(inode));
    for (run->count = 0, run->own_units = 0; page < end; run->count++) {
        struct extent *extent = &run->extents[run->count];
        int err = extent_from(&volume->store, inode, page, extent);
        TRY(err == -ENOENT ? 0 : err);
        if (err || extent->page >= end || (run->count > 0 && extent->page != page))
            break;
        run->page = run->extents[0].page;
        run->bytes = extent_end(extent) - run->page * PAGE_BYTES;
        if (!release_is_shared(&volume->store, get64(extent->disk.birth)))
            run->own_units += extent_units(&extent->disk);
        page = extent_end_page(extent);
    }
    if (run->count == 0)
        return -ENOENT;
    run->end_page = page;
    const size_t tail = run->bytes % PAGE_BYTES;
    if (chunk.growing && run->bytes >= PLAIN_TAIL_FROM_BYTES &&
        run->extents[run->count - 1].disk.codec == CODEC_PAGED) {
        run->bytes -= tail;
        run->own_units -= min_u64(run->own_units, div_up(tail, UNIT_BYTES));
    }
    return 0;
}

static bool same_run(const struct run *one, const struct run *other)
{
    bool same = one->count == other->count;
    for (unsigned i = 0; same && i < one->count; i++) {
        const struct extent *a = &one->extents[i], *b = &other->extents[i];
        same = a->page == b->page && memcmp(&a->disk, &b->disk, extent_record_size(&a->disk)) == 0;
    }
    return same;
}

static int replace_run(struct volume *volume, struct chunk_id chunk, const struct run *read,
                       const struct encoded *encoded)
{
    struct inode inode;
    struct run now;
    TRY(find_run(volume, chunk, read->page, &inode, &now));
    /* Whoever changed it has put it in the backlog again. */
    if (!same_run(read, &now) || extent_units(&encoded->extent) >= now.own_units)
        return 0;
    TRY(data_replace(volume, &inode, now.page, encoded));
    /* Where free space is scattered, it has been stored in plain pieces, which would be no gain. */
    TRY(extent_from(&volume->store, &inode, now.page, now.extents));
    if (get32(now.extents[0].disk.length) != get32(encoded->extent.length))
        return -EFBIG;
    return inode_write(volume, &inode);
}

static int read_run(struct volume *volume, struct chunk_id chunk, uint64_t page, struct run *run,
                    uint8_t *plain)
{
    struct inode inode;
    TRY(find_run(volume, chunk, page, &inode, run));
    return run->own_units > 1
               ? data_read_range(volume, &inode, run->page * PAGE_BYTES, plain, run->bytes)
               : 0;
}

/* Advances *page past the run. */
static int compress_run(struct volume *volume, struct chunk_id chunk, uint64_t *page)
{
    uint8_t plain[CHUNK_BYTES], scratch[CHUNK_BYTES];
    struct run run = {0};
    struct query query = {.store = &volume->store};
    while (query_attempt(&query))
        query.result = read_run(volume, chunk, *page, &run, plain);
    TRY(query.result);
    *page = run.end_page;
    if (run.own_units <= 1)
        return 0;

    struct encoded encoded;
    TRY(encoder_pool_encode(volume->encoders, volume->zstd_level, plain, run.bytes, scratch,
                            &encoded));
    struct op op = {.volume = volume, .reserve = RESERVE_ALL, .upkeep = true};
    if (extent_units(&encoded.extent) < run.own_units)
        while (op_attempt(&op))
            op.result = replace_run(volume, chunk, &run, &encoded);
    return op.result;
}

static bool compress_chunk(struct volume *volume, uint64_t now_ns, bool for_good)
{
    struct chunk_id chunk;
    if (!backlog_take(volume->backlog, now_ns, &chunk))
        return false;
    chunk.growing &= !for_good;
    for (uint64_t page = chunk.number * CHUNK_PAGES;
         !volume->store.failure && compress_run(volume, chunk, &page) == 0;)
        continue;
    return true;
}

bool compress_next(struct volume *volume, uint64_t now_ns)
{
    return compress_chunk(volume, now_ns, false);
}

void compress_all(struct volume *volume)
{
    for (size_t left = volume->backlog->count; left > 0 && compress_chunk(volume, UINT64_MAX, true);
         left--)
        continue;
}
