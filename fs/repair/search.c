/*
 * Spares and blocks record their own address, which rules out those of an image that is stored in
 * a file of this one. That leaves what earlier images on the device have left. An image fills its
 * device from the start, so the latest is the one that has the lowest block.
 */
#include "repair/search.h"

#include "format/checksum.h"
#include "format/geometry.h"
#include "format/packed.h"
#include "format/verify.h"
#include "store/dispute.h"
#include "store/spare.h"

#include <stdlib.h>

#define READ_BYTES (256 * PAGE_BYTES)
#define MAX_IMAGES 64U

struct trace {
    uint64_t image;
    uint64_t first_block; /* its address; UINT64_MAX if none was seen */
    uint64_t last_birth;
    struct disk_super super; /* its newest spare; has sequence 0 if none was seen */
    uint64_t spare_addr;
};

struct search {
    struct trace traces[MAX_IMAGES];
    size_t count;
    uint8_t bytes[READ_BYTES];
};

static struct trace *trace_of(struct search *search, uint64_t image)
{
    for (size_t i = 0; i < search->count; i++)
        if (search->traces[i].image == image)
            return &search->traces[i];
    search->count += search->count < MAX_IMAGES; /* or else the latest one makes way */
    struct trace *trace = &search->traces[search->count - 1];
    *trace = (struct trace){.image = image, .first_block = UINT64_MAX};
    return trace;
}

static void note_spare(struct search *search, const struct disk_super *super, uint64_t addr)
{
    struct trace *trace = trace_of(search, checksum_image_id(super));
    if (get64(super->sequence) > get64(trace->super.sequence)) {
        trace->super = *super;
        trace->spare_addr = addr;
    }
}

/* `room` bytes have been read from `bytes` on. */
static bool is_block(const uint8_t *bytes, size_t room, uint64_t addr)
{
    const struct disk_header *header = (const struct disk_header *)bytes;
    const uint64_t units = header_units_at(header, addr), image = get64(header->image);
    if (units == 0 || units * UNIT_BYTES > room)
        return false;
    struct disk_block block;
    return (units == PAGE_UNITS
                ? verify_read((const struct disk_block *)bytes, image, addr)
                : packed_read((const struct packed_block *)bytes, image, addr, units, &block)) == 0;
}

static void note_unit(struct search *search, const uint8_t *bytes, size_t room, uint64_t addr)
{
    struct disk_super super;
    if (addr % PAGE_UNITS == 0 && spare_parse(bytes, addr, &super))
        note_spare(search, &super, addr);
    /* What has overwritten the start may be another image's, and has a free map. */
    const struct disk_header *header = (const struct disk_header *)bytes;
    if (header->type > BLOCK_MAP && is_block(bytes, room, addr)) {
        struct trace *trace = trace_of(search, get64(header->image));
        trace->first_block = min_u64(trace->first_block, addr);
        trace->last_birth = max_u64(trace->last_birth, get64(header->birth));
    }
}

static const struct trace *choose(const struct search *search)
{
    const struct trace *best = NULL;
    for (const struct trace *trace = search->traces; trace < search->traces + search->count;
         trace++) {
        /* Higher up, a block of an earlier image can outlast it in a page that was never needed;
         * but mkbtreefs wipes this much. So an image with no spare has been written since. */
        const bool counts =
            get64(trace->super.sequence) > 0 || trace->first_block < MIN_IMAGE_BYTES / UNIT_BYTES;
        if (counts && (!best || trace->first_block < best->first_block))
            best = trace;
    }
    return best;
}

static int scan(struct search *search, struct device *device, const struct observer *observer)
{
    const uint64_t length = round_down(device->length, PAGE_BYTES);
    struct observer_progress progress = {.phase = "searching", .total_bytes = length};
    struct disk_super super;
    const uint64_t near_end = spare_find(device, &super);
    if (near_end)
        note_spare(search, &super, near_end);
    /* No spare of an image is newer than one in the very last page. */
    const bool has_newest = near_end && (near_end + PAGE_UNITS) * UNIT_BYTES == length;

    for (uint64_t at = 0, size; at < length; at += size) {
        at = min_u64(length, round_down(device_skip_hole(device, at), PAGE_BYTES));
        size = min_u64(READ_BYTES, length - at);
        TRY(observer_advance(observer, &progress, 0, at + size - progress.bytes));
        const int err = device_read(device, search->bytes, size, at);
        TRY(error_is_damage(err) ? 0 : err);
        for (size_t offset = 0; !err && offset < size; offset += UNIT_BYTES)
            note_unit(search, search->bytes + offset, size - offset, (at + offset) / UNIT_BYTES);
        if (has_newest && search->count == 1 && search->traces[0].first_block != UINT64_MAX)
            break;
    }
    return 0;
}

static struct found_spare describe(const struct trace *trace, const struct device *device)
{
    const uint64_t end =
        max_u64(trace->spare_addr + PAGE_UNITS, get64(trace->super.length)) * UNIT_BYTES;
    const bool is_outgrown = !device->fixed && device->length > end &&
                             trace->last_birth > get64(trace->super.generation);
    return (struct found_spare){trace->super, is_outgrown ? end : 0};
}

int search_for_spare(struct device *device, const struct observer *observer,
                     struct found_spare *found)
{
    struct search *search = calloc(1, sizeof *search);
    int err = search ? scan(search, device, observer) : -ENOMEM;
    const struct trace *trace = err ? NULL : choose(search);
    if (trace && get64(trace->super.sequence) > 0)
        *found = describe(trace, device);
    else if (!err)
        err = -ENOENT;
    free(search);
    return err;
}

static bool is_foreign(const struct disk_super *super, const struct disk_super *other)
{
    return get64(other->sum) == checksum_super(other) && verify_super(other) &&
           checksum_image_id(other) != checksum_image_id(super);
}

bool search_for_rival(struct device *device, const struct disk_super *super,
                      struct disk_super *rival)
{
    /* A block device may well have the remains of an earlier image. */
    if (device->fixed && dispute_has_root(device, super))
        return false;
    for (unsigned copy = 0; copy < SUPER_COPIES; copy++)
        if (device_read(device, rival, sizeof *rival, super_offset(copy)) == 0 &&
            is_foreign(super, rival) && dispute_has_root(device, rival))
            return true;
    /* The end of a file is cut off with its image, so there the spare alone is evidence. */
    return spare_find(device, rival) && is_foreign(super, rival) &&
           (!device->fixed || dispute_has_root(device, rival));
}
