/*
 * Compression after the fact. A write of less than a chunk is stored as it is, which keeps it cheap
 * and lets it report a lack of space at once. The chunk is compressed when the writer has moved on.
 * That step is optional: if it fails, or a crash comes first, the chunk merely stays larger.
 */
#include "data/pack.h"
#include "data/data.h"

/* One operation notes at most a few chunks, so this many free slots keep any from being missed. */
#define SPARE_SLOTS 16U

void pack_note(struct volume *volume, uint32_t inode, uint64_t offset, bool complete)
{
    if (volume->zstd_level == 0)
        return;
    const struct loose_chunk note = {inode, complete, offset / CHUNK_BYTES};
    for (unsigned i = volume->pack->loose_count; i-- > 0;) {
        if (volume->pack->loose[i].inode == inode && volume->pack->loose[i].chunk == note.chunk) {
            volume->pack->loose[i].complete |= complete;
            return;
        }
    }
    if (volume->pack->loose_count < LOOSE_CHUNKS)
        volume->pack->loose[volume->pack->loose_count++] = note;
}

static bool take_due(struct volume *volume, bool all, struct loose_chunk *due)
{
    op_lock(volume);
    unsigned i = 0;
    if (!all && volume->pack->loose_count <= LOOSE_CHUNKS - SPARE_SLOTS)
        while (i < volume->pack->loose_count && !volume->pack->loose[i].complete)
            i++;
    bool found = i < volume->pack->loose_count;
    if (found) {
        *due = volume->pack->loose[i];
        memmove(&volume->pack->loose[i], &volume->pack->loose[i + 1],
                (--volume->pack->loose_count - i) * sizeof *due);
    }
    store_unlock(&volume->store);
    return found;
}

/* Extents that follow each other without a hole between them. */
struct run {
    uint64_t start, end; /* bytes */
    uint64_t units;
};

static int find_run(struct store *store, struct inode *inode, uint64_t page, uint64_t end_page,
                    struct run *run)
{
    *run = (struct run){0};
    while (page < end_page) {
        struct extent extent;
        int err = extent_from(store, inode, page, &extent);
        if (err && err != -ENOENT)
            return err;
        if (err || extent.page >= end_page || (run->units && extent.page != page))
            break;
        if (run->units == 0)
            run->start = extent_start(&extent);
        run->end = extent_end(&extent);
        run->units += extent_units(&extent.disk);
        page = extent_end_page(&extent);
    }
    return 0;
}

static int pack_run(struct volume *volume, struct inode *inode, const struct run *run,
                    bool *changed)
{
    uint8_t plain[CHUNK_BYTES], scratch[CHUNK_BYTES];
    struct encoded encoded;
    TRY(data_read_range(volume, inode, run->start, plain, run->end - run->start));
    TRY(encoder_encode(volume->encoder, volume->zstd_level, plain, run->end - run->start, scratch,
                       &encoded));
    if (extent_units(&encoded.extent) >= run->units)
        return 0;
    *changed = true;
    TRY(data_drop_pages(volume, inode, run->start / PAGE_BYTES, div_up(run->end, PAGE_BYTES)));
    return data_store(volume, inode, run->start / PAGE_BYTES, &encoded);
}

static int pack_chunk(struct volume *volume, struct loose_chunk loose)
{
    struct inode inode;
    TRY(inode_read_live(volume, loose.inode, &inode));
    TRY(data_check_regular(&inode));
    bool changed = false;
    struct run run;
    for (uint64_t page = loose.chunk * CHUNK_PAGES;; page = div_up(run.end, PAGE_BYTES)) {
        TRY(find_run(&volume->store, &inode, page, (loose.chunk + 1) * CHUNK_PAGES, &run));
        if (run.units == 0)
            return changed ? inode_write(volume, &inode) : 0;
        TRY(pack_run(volume, &inode, &run, &changed));
    }
}

void pack_loose(struct volume *volume, bool all)
{
    struct loose_chunk due;
    /* The bound keeps busy writers from holding up a commit for ever. */
    for (unsigned i = 0; volume->zstd_level && i < LOOSE_CHUNKS && take_due(volume, all, &due);
         i++) {
        struct op op = {.volume = volume, .reserve = RESERVE_ALL};
        while (op_attempt(&op))
            op.result = pack_chunk(volume, due);
    }
}
