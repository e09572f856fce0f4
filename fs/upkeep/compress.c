#include "upkeep/compress.h"

#include "data/backlog.h"
#include "data/data.h"
#include "space/release.h"

/* An append must read the page that it continues, and a frame can only be read whole. So a log
 * keeps its last page plain, once its frame is so large that this saves much and costs little. */
#define PLAIN_TAIL_FROM_BYTES (32 * KIB)

/* A range can be a petabyte of holes. */
#define MAX_RANGE_CHUNKS (64 * GIB / CHUNK_BYTES)

/* Extents that follow each other without a hole between them. */
struct run {
    uint64_t page, end_page;
    size_t bytes;       /* to compress */
    uint64_t own_units; /* what letting go of them would free */
    unsigned count;
    struct extent extents[CHUNK_PAGES];
};

/* True for a chunk that has had small overwrites, whose frames are then left where they are. */
static bool keeps_frames(const struct store *store, struct chunk_id chunk,
                         const struct extent_list *list)
{
    size_t plain = 0, framed = 0;
    for (const struct extent *extent = list->items; extent < list->items + list->count; extent++)
        *(extent_is_frame(&extent->disk) ? &framed : &plain) += get32(extent->disk.length);
    return !store_is_format1(store) && !chunk.lengthened && plain > 0 && plain < framed;
}

static int choose_run(struct store *store, struct chunk_id chunk, const struct extent_list *list,
                      uint64_t page, struct run *run)
{
    const bool only_plain = keeps_frames(store, chunk, list);
    for (const struct extent *extent = list->items; extent < list->items + list->count; extent++) {
        if (extent->page < page || (only_plain && extent_is_frame(&extent->disk)))
            continue;
        if (run->count > 0 && extent->page != run->end_page)
            break;
        bool frees;
        TRY(release_would_free(store, &extent->disk, &frees));
        run->extents[run->count++] = *extent;
        run->page = run->extents[0].page;
        run->end_page = extent_end_page(extent);
        run->bytes = extent_end(extent) - run->page * PAGE_BYTES;
        run->own_units += frees ? extent_units(&extent->disk) : 0;
    }
    return 0;
}

/* Finds the first run from `page` on, within the chunk. Returns -ENOENT if there is none. */
static int find_run(struct volume *volume, struct chunk_id chunk, uint64_t page,
                    struct inode *inode, struct run *run)
{
    const uint64_t first = chunk.number * CHUNK_PAGES;
    TRY(inode_read(volume, chunk.inode, inode));
    TRY(data_check_regular(inode));
    run->count = 0;
    run->own_units = 0;
    struct extent_list list;
    int err = extent_list(&volume->store, inode, first, first + CHUNK_PAGES, &list);
    if (!err)
        err = choose_run(&volume->store, chunk, &list, page, run);
    extent_list_free(&list);
    TRY(err);
    if (run->count == 0)
        return -ENOENT;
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

static void compress_chunk(struct volume *volume, struct chunk_id chunk)
{
    for (uint64_t page = chunk.number * CHUNK_PAGES;
         !volume->store.failure && compress_run(volume, chunk, &page) == 0;)
        continue;
}

bool compress_next(struct volume *volume, uint64_t now_ns)
{
    struct chunk_id chunk;
    const bool found = backlog_take(volume->backlog, now_ns, &chunk);
    if (found)
        compress_chunk(volume, chunk);
    return found;
}

void compress_all(struct volume *volume)
{
    struct chunk_id chunk;
    for (size_t left = volume->backlog->count;
         left > 0 && backlog_take(volume->backlog, UINT64_MAX, &chunk); left--) {
        chunk.growing = false;
        compress_chunk(volume, chunk);
    }
}

void compress_range(struct volume *volume, uint32_t inode, uint64_t offset, uint64_t size)
{
    const uint64_t end =
        min_u64(div_up(offset + size, CHUNK_BYTES), offset / CHUNK_BYTES + MAX_RANGE_CHUNKS);
    for (struct chunk_id chunk = {.inode = inode,
                                 .lengthened = true,
                                 .number = offset / CHUNK_BYTES};
         chunk.number < end && volume->backlog->count > 0; chunk.number++)
        if (backlog_take_chunk(volume->backlog, chunk))
            compress_chunk(volume, chunk);
}
