#include "volume/savings.h"

#include "data/scan.h"

/* The slices of a frame repeat each other as far as they are longer, together, than the frame. */
struct frame_use {
    uint64_t addr, bytes, end;
};

struct measuring {
    struct unit_set seen, seen_in_base;
    ARRAY(struct frame_use) frames;
    size_t merged; /* how many there were after the last merging */
    uint64_t shared_bytes;
};

static int by_address(const void *a, const void *b)
{
    return compare_u64(((const struct frame_use *)a)->addr, ((const struct frame_use *)b)->addr);
}

static void merge_frames(struct measuring *measuring)
{
    ARRAY_SORT(&measuring->frames, by_address);
    struct frame_use *frames = measuring->frames.items;
    size_t count = 0;
    for (size_t i = 0; i < measuring->frames.count; i++) {
        if (count == 0 || frames[count - 1].addr != frames[i].addr) {
            frames[count++] = frames[i];
            continue;
        }
        frames[count - 1].bytes += frames[i].bytes;
        frames[count - 1].end = max_u64(frames[count - 1].end, frames[i].end);
    }
    measuring->frames.count = measuring->merged = count;
}

static int add_extent(void *context, inode_id id, const struct extent *extent)
{
    (void)id;
    struct measuring *measuring = context;
    const struct range range = extent_range(extent);
    struct unit_set *seen = range.addr & BASE_BIT ? &measuring->seen_in_base : &measuring->seen;
    const uint64_t length = get32(extent->disk.length), before = seen->count;
    TRY(unit_set_add(seen, range.addr & ~BASE_BIT, range.units));
    if (!extent_is_frame(&extent->disk)) {
        measuring->shared_bytes += length - min_u64(length, (seen->count - before) * UNIT_BYTES);
        return 0;
    }
    if (measuring->frames.count > 2 * measuring->merged)
        merge_frames(measuring);
    return ARRAY_PUSH(
        &measuring->frames,
        (struct frame_use){range.addr, length, extent_offset(&extent->disk) + length});
}

int savings_measure(struct volume *volume, struct savings *savings)
{
    struct disk_roots roots = {0};
    for (struct query query = {.store = &volume->store}; query_attempt(&query);)
        roots = *store_roots(query.store);
    *savings = (struct savings){.stored_bytes = get64(roots.live.data_units) * UNIT_BYTES};
    if (ptr_is_null(&roots.references) && !volume->store.base)
        return 0;

    struct measuring measuring = {0};
    const int err =
        scan_extents(&(struct scan){.volume = volume, .each = add_extent, .context = &measuring});
    merge_frames(&measuring);
    *savings = (struct savings){(measuring.seen.count + measuring.seen_in_base.count) * UNIT_BYTES,
                                measuring.shared_bytes};
    for (size_t i = 0; i < measuring.frames.count; i++) {
        const struct frame_use *frame = &measuring.frames.items[i];
        savings->shared_bytes += frame->bytes - min_u64(frame->bytes, frame->end);
    }
    unit_set_free(&measuring.seen);
    unit_set_free(&measuring.seen_in_base);
    ARRAY_FREE(&measuring.frames);
    return err;
}
