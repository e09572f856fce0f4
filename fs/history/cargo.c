#include "history/cargo.h"

#include "data/decoder.h"
#include "space/refcount.h"

#include <stdlib.h>
#include <zstd.h>

/* Walking over an inode or an extent of the base is worth it to save sending this much. */
#define BYTES_PER_STEP 4U

/* Less than this gains more from being compressed with other files than from any level. */
#define SMALL_FRAME_BYTES (16 * KIB)
#define FRAMES_PER_TEST 16U

struct cargo_buffers {
    uint8_t frame[CHUNK_BYTES], plain[CHUNK_BYTES], trimmed[CHUNK_BYTES];
};

/* Bytes [from, to) of an extent. */
struct part {
    uint32_t inode;
    const struct extent *extent;
    size_t from, to;
};

static uint64_t location_of(struct part part)
{
    return delta_location(&part.extent->disk) + part.from;
}

static struct record_piece piece_of(struct part part)
{
    return (struct record_piece){put64(extent_start(part.extent) + part.from),
                                 put32((uint32_t)(part.to - part.from))};
}

static struct place_of_data place_of(struct part part, uint32_t tree)
{
    return (struct place_of_data){.location = location_of(part),
                                  .length = (uint32_t)(part.to - part.from),
                                  .tree = tree,
                                  .inode = part.inode,
                                  .offset = extent_start(part.extent) + part.from};
}

static struct part all_of(uint32_t inode, const struct extent *extent)
{
    return (struct part){inode, extent, 0, get32(extent->disk.length)};
}

/* Shortens `part` to its first pages that the other side has, and returns where; or else to those
 * that it lacks. */
static const struct place_of_data *cut_part(const struct cargo *cargo, struct part *part)
{
    const uint64_t location = location_of(*part), length = part->to - part->from;
    const struct place_of_data *place = places_find(&cargo->places, location, length);
    if (!place)
        return NULL;
    uint64_t kept = place->location + place->length - location;
    if (place->location > location || kept < min_u64(length, PAGE_BYTES)) {
        kept = place->location > location ? round_up(place->location - location, PAGE_BYTES)
                                          : PAGE_BYTES;
        place = NULL;
    }
    if (kept < length)
        part->to = part->from + round_down(kept, PAGE_BYTES);
    return place;
}

/* ---- Surveying ---- */

static int note_use(void *context, const struct inode *inode, const struct extent *extent)
{
    struct cargo *cargo = context;
    const struct range range = {get64(extent->disk.addr), extent_units(&extent->disk)};
    bool shared;
    TRY(refcount_is_shared(&cargo->volume->store, range, &shared));
    store_let_go(&cargo->volume->store);
    for (struct part rest = all_of(inode->number, extent), part; shared && rest.from < rest.to;
         rest.from = part.to) {
        part = rest;
        if (cut_part(cargo, &part))
            continue;
        cargo->shared_bytes += min_u64(part.to - part.from, get32(extent->disk.stored));
        TRY(usage_add(&cargo->usage, location_of(part), part.to - part.from));
    }
    return 0;
}

int cargo_survey(struct cargo *cargo, const struct disk_view *old, const struct disk_view *new)
{
    struct store *store = &cargo->volume->store;
    if (ptr_is_null(&store->roots.references) && !store->base)
        return 0;
    return delta_list(store, old, new,
                      &(struct delta_visitor){.extent = note_use, .context = cargo});
}

static int note_place_in_base(void *context, const struct inode *inode, const struct extent *extent)
{
    struct cargo *cargo = context;
    const struct part part = all_of(inode->number, extent);
    struct usage_run *run;
    return usage_find(&cargo->usage, location_of(part), location_of(part) + part.to, &run)
               ? places_add(&cargo->places, place_of(part, cargo->base_tree))
               : 0;
}

/* Nothing leads from data back to its files, so only a walk finds them. */
int cargo_look_in_base(struct cargo *cargo, const struct disk_view *base, uint32_t tree)
{
    const uint64_t steps = get32(base->table.inodes) + get64(base->data_bytes) / CHUNK_BYTES;
    if (cargo->shared_bytes <= steps * BYTES_PER_STEP)
        return 0;
    usage_settle(&cargo->usage);
    cargo->base_tree = tree;
    TRY(delta_list(&cargo->volume->store, &(struct disk_view){0}, base,
                   &(struct delta_visitor){.extent = note_place_in_base, .context = cargo}));
    if (cargo->places.all.count > 0)
        usage_free(&cargo->usage);
    return 0;
}

int cargo_survey_with_base(struct cargo *cargo, const struct disk_view *base,
                           const struct disk_view *new)
{
    TRY(cargo_survey(cargo, base, new));
    TRY(cargo_look_in_base(cargo, base, RECORD_BASE_TREE));
    return cargo->places.all.count > 0 ? cargo_survey(cargo, base, new) : 0;
}

/* ---- Frames ---- */

struct frame {
    const struct disk_extent *extent; /* any that has it */
    uint64_t location;
    struct usage_run *runs;
    size_t run_count;

    /* What is to be written; NULL if it goes plain, or has gone. */
    const void *bytes;
    size_t size;
};

static size_t used_bytes(const struct frame *frame)
{
    size_t used = 0;
    for (size_t i = 0; i < frame->run_count; i++)
        used += frame->runs[i].end - frame->runs[i].start;
    return used;
}

/* Compresses what lies from the first byte in use to the last, with zeros for the rest. */
static int trim(struct cargo *cargo, const struct frame *frame, unsigned level,
                struct encoded *trimmed)
{
    const struct usage_run *runs = frame->runs;
    const size_t size = runs[frame->run_count - 1].end - runs[0].start;
    uint8_t *plain = cargo->buffers->plain;
    struct disk_extent all = *frame->extent;
    extent_slice(&all, runs[0].start - frame->location, size, 0);
    TRY(decoder_read(cargo->volume->decoder, &cargo->volume->store, &all, 0, plain, size));
    for (size_t i = 1; i < frame->run_count; i++)
        memset(plain + (runs[i - 1].end - runs[0].start), 0, runs[i].start - runs[i - 1].end);
    return encoder_encode(&cargo->encoder, level, plain, size, cargo->buffers->trimmed, trimmed);
}

static int replace_by_trimmed(struct cargo *cargo, struct frame *frame)
{
    const unsigned level = cargo->volume->zstd_level;
    struct encoded trimmed;
    TRY(trim(cargo, frame, level ? level : DEFAULT_ZSTD_LEVEL, &trimmed));
    if (get32(trimmed.extent.stored) > round_up(frame->size + frame->size / 32, UNIT_BYTES))
        TRY(trim(cargo, frame, MAX_LEVEL_ZSTD, &trimmed));
    frame->bytes = extent_is_frame(&trimmed.extent) ? trimmed.stored : NULL;
    frame->size = get32(trimmed.extent.stored);
    frame->runs->skipped = (uint32_t)(frame->runs->start - frame->location);
    return 0;
}

/* A mount may have compressed harder than the image does. Such frames come in long rows. */
static int keep_only_if_stronger(struct cargo *cargo, struct frame *frame)
{
    if (cargo->untested == 0) {
        struct encoded ours;
        TRY(trim(cargo, frame, cargo->volume->zstd_level, &ours));
        if (frame->size + frame->size / 32 < get32(ours.extent.stored))
            return 0;
        cargo->untested = FRAMES_PER_TEST;
    }
    cargo->untested--;
    frame->bytes = NULL;
    return 0;
}

static int choose_form(struct cargo *cargo, struct frame *frame)
{
    const size_t used = used_bytes(frame);
    const bool repacks = cargo->policy == CARGO_REPACKED;
    if (repacks && used < SMALL_FRAME_BYTES)
        return 0;
    const struct latch_ticket ticket = latch_pause();
    int err = decoder_read_stored(&cargo->volume->store, frame->extent, cargo->buffers->frame);
    latch_resume(ticket);
    TRY(err);
    frame->bytes = cargo->buffers->frame;
    frame->size = get32(frame->extent->stored);
    const bool is_full = used == ZSTD_getFrameContentSize(frame->bytes, frame->size);
    if (cargo->policy == CARGO_AS_STORED ||
        (is_full && (!repacks || used == CHUNK_BYTES || frame->runs->joined)))
        return 0;
    return repacks ? keep_only_if_stronger(cargo, frame) : replace_by_trimmed(cargo, frame);
}

/* Frames from format 1 have none. */
static int work_out_hint(struct cargo *cargo, struct part part, uint32_t *hint)
{
    struct encoded plain;
    TRY(decoder_read(cargo->volume->decoder, &cargo->volume->store, &part.extent->disk, part.from,
                     cargo->buffers->plain, part.to - part.from));
    encoder_plain(cargo->buffers->plain, part.to - part.from, &plain);
    *hint = encoder_hint(&plain.extent);
    return 0;
}

/* Returns -ENOENT if the frame's data goes plain. */
static int write_slice(struct cargo *cargo, struct part part)
{
    const struct disk_extent *extent = &part.extent->disk;
    struct usage_run only = {.start = location_of(part),
                             .end = location_of(part) + (part.to - part.from)};
    struct frame frame = {extent, .location = delta_location(extent) - extent_offset(extent)};
    frame.run_count =
        usage_find(&cargo->usage, frame.location, frame.location + CHUNK_BYTES, &frame.runs);
    if (frame.run_count == 0) {
        frame.runs = &only;
        frame.run_count = 1;
    }
    struct usage_run *state = frame.runs;
    if (!state->unpacked && !state->frame) {
        TRY(choose_form(cargo, &frame));
        state->unpacked = !frame.bytes;
        state->frame = frame.bytes && state != &only ? ++cargo->frames : 0;
    }
    if (state->unpacked)
        return -ENOENT;

    uint32_t hint = part.to - part.from == get32(extent->length) ? encoder_hint(extent) : 0;
    if (extent->codec == CODEC_ZSTD && cargo->policy != CARGO_AS_STORED)
        TRY(work_out_hint(cargo, part, &hint));
    const struct record_slice record = {
        .piece = piece_of(part),
        .skip = put32((uint32_t)(only.start - frame.location - state->skipped)),
        .hint = put32(hint),
        .stored = put32((uint32_t)frame.size),
        .frame = put64(state->frame)};
    TRY(parcel_make_room(cargo->writer, frame.size));
    TRY(parcel_add(cargo->writer, frame.bytes ? RECORD_FRAME : RECORD_SLICE, &record, sizeof record,
                   NULL, 0));
    if (frame.bytes)
        memcpy(parcel_add_data(cargo->writer, frame.size), frame.bytes, frame.size);
    return 0;
}

/* ---- Writing ---- */

/* Joins the pieces that small writes have left of a chunk. */
static int write_plain(struct cargo *cargo, struct part part)
{
    struct parcel_writer *writer = cargo->writer;
    const struct record_piece piece = piece_of(part);
    const uint64_t offset = get64(piece.offset), length = get32(piece.length);
    struct record_piece *last = parcel_last(writer, RECORD_DATA);
    if (last && offset % CHUNK_BYTES && get64(last->offset) + get32(last->length) == offset) {
        add32(&last->length, (int64_t)length);
    } else {
        TRY(parcel_make_room(writer, CHUNK_BYTES - offset % CHUNK_BYTES));
        TRY(parcel_add(writer, RECORD_DATA, &piece, sizeof piece, NULL, 0));
    }
    TRY(decoder_read(cargo->volume->decoder, &cargo->volume->store, &part.extent->disk, part.from,
                     parcel_add_data(writer, length), length));
    struct usage_run *run;
    return usage_find(&cargo->usage, location_of(part), location_of(part) + 1, &run) &&
                   run->repeated
               ? places_add(&cargo->places, place_of(part, cargo->tree))
               : 0;
}

static int write_part(struct cargo *cargo, struct part part, const struct place_of_data *place)
{
    if (place) {
        const struct record_clone record = {
            piece_of(part), put32(place->tree == cargo->tree ? 0 : place->tree),
            put32(place->inode), put64(place->offset + (location_of(part) - place->location))};
        return parcel_add(cargo->writer, RECORD_CLONE, &record, sizeof record, NULL, 0);
    }
    int err = extent_is_frame(&part.extent->disk) ? write_slice(cargo, part) : -ENOENT;
    return err == -ENOENT ? write_plain(cargo, part) : err;
}

/* If any of `part` is damaged, shortens it to what one checksum covers, and tells if that is. */
static int cut_at_damage(struct cargo *cargo, struct part *part, bool *is_damaged)
{
    struct volume *volume = cargo->volume;
    const struct disk_extent *extent = &part->extent->disk;
    uint8_t *plain = cargo->buffers->plain;
    int err = decoder_read(volume->decoder, &volume->store, extent, part->from, plain,
                           part->to - part->from);
    if (error_is_damage(err) && extent->codec == CODEC_PAGED) {
        part->to = min_u64(part->to, part->from + PAGE_BYTES);
        err = decoder_read(volume->decoder, &volume->store, extent, part->from, plain,
                           part->to - part->from);
    }
    /* An error of the host may pass, so it stops the copy. */
    *is_damaged = err == ERR_CHECKSUM || err == ERR_STRUCTURE;
    return *is_damaged ? 0 : err;
}

int cargo_write(struct cargo *cargo, uint32_t inode, const struct extent *extent)
{
    if (!cargo->buffers) {
        usage_settle(&cargo->usage);
        if (!(cargo->buffers = malloc(sizeof *cargo->buffers)))
            return -ENOMEM;
    }
    for (struct part rest = all_of(inode, extent), part; rest.from < rest.to; rest.from = part.to) {
        part = rest;
        const struct place_of_data *place = cut_part(cargo, &part);
        bool is_damaged = false;
        if (cargo->keeps_damage && !place)
            TRY(cut_at_damage(cargo, &part, &is_damaged));
        const struct record_piece piece = piece_of(part);
        TRY(is_damaged ? parcel_add(cargo->writer, RECORD_SPOILT, &piece, sizeof piece, NULL, 0)
                       : write_part(cargo, part, place));
    }
    return 0;
}

void cargo_free(struct cargo *cargo)
{
    usage_free(&cargo->usage);
    places_free(&cargo->places);
    encoder_free(&cargo->encoder);
    free(cargo->buffers);
}
