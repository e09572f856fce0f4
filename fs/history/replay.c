#include "history/replay.h"

#include "base/pipeline.h"
#include "data/bundle.h"
#include "history/apply.h"
#include "history/emit.h"
#include "history/snapshot.h"

#include <stdlib.h>
#include <zstd.h>

static_assert(PARCEL_DATA_BYTES <= BUNDLE_BYTES && PARCEL_PIECES <= BUNDLE_PIECES, "one for each");

struct batch {
    struct parcel parcel;
    struct bundle bundle; /* has a piece for each RECORD_DATA */
    struct kept_piece {
        struct duplicate *slot;
        bool seen_before;
    } kept[PARCEL_PIECES]; /* and this, for each RECORD_FRAME and RECORD_SLICE */
    uint32_t tree;
    bool ends_tree;
    struct snapshot_record snapshot; /* to be taken then, unless its id is 0 */
};

struct replay {
    struct volume *from, *to;
    uint32_t without;
    struct pipeline pipeline;
    struct batch *batches[PIPELINE_SLOTS(PIPELINE_MAX_WORKERS)]; /* made as they are needed */
    struct duplicates duplicates;                                /* without slots in format 1 */
    struct encoder encoders[PIPELINE_MAX_WORKERS];

    /* For the thread that reads. */
    struct emitter emitter;
    struct snapshot_record reading; /* with id 0 for the live tree */
    bool ends_tree;

    /* For the worker that is applying. */
    struct apply apply;
    struct apply_hooks hooks;
    struct error error;
    struct batch *applying;
    size_t next_piece, next_kept;
};

/* ---- In the workers ---- */

static int encode_batch(void *context, unsigned slot, unsigned worker)
{
    struct replay *replay = context;
    return bundle_encode(&replay->batches[slot]->bundle, &replay->encoders[worker],
                         replay->to->zstd_level);
}

static int store_data(void *context, struct inode *inode, const struct record *record)
{
    struct replay *replay = context;
    struct batch *batch = replay->applying;
    (void)record;
    return bundle_fill_hole(replay->to, &batch->bundle.pieces[replay->next_piece++], inode,
                            batch->tree);
}

NOINLINE static int compare_frame(struct replay *replay, const struct duplicate *slot,
                                  const struct record *record, struct disk_extent *twin)
{
    const struct record_slice *slice = record->body;
    uint8_t plain[CHUNK_BYTES];
    const size_t size = ZSTD_decompress(plain, sizeof plain, record->data, get32(slice->stored));
    if (size != get32(slice->piece.length))
        return -ENOENT;
    struct extent extent;
    TRY(bundle_find_equal(replay->to, slot->place, plain, size, &extent));
    *twin = extent.disk;
    return extent_is_frame(twin) ? 0 : -ENOENT;
}

static int find_twin(void *context, struct inode *inode, const struct record *record,
                     struct disk_extent *twin)
{
    struct replay *replay = context;
    const struct kept_piece *kept = &replay->applying->kept[replay->next_kept++];
    const struct record_piece *piece = record->body;
    int err = -ENOENT;
    if (kept->seen_before && record->kind == RECORD_FRAME) {
        TRY(inode_write(replay->to, inode)); /* the twin may be in this file */
        err = compare_frame(replay, kept->slot, record, twin);
    }
    if (err && kept->slot)
        kept->slot->place = duplicates_place(inode_id_in(replay->applying->tree, inode->number),
                                             get64(piece->offset) / PAGE_BYTES);
    return err;
}

static int apply_batch(void *context, unsigned slot)
{
    struct replay *replay = context;
    struct batch *batch = replay->applying = replay->batches[slot];
    replay->next_piece = replay->next_kept = 0;
    TRY(apply_records(&replay->apply, &(struct parcel_reader){.parcel = &batch->parcel}));
    if (!batch->ends_tree)
        return 0;
    TRY(apply_finish(&replay->apply));
    return batch->snapshot.id ? snapshot_adopt(replay->to, &batch->snapshot) : 0;
}

/* ---- In the thread that reads ---- */

static void add_to_bundle(struct replay *replay, struct bundle *bundle, const struct record *record)
{
    const struct record_piece *given = record->body;
    const size_t size = get32(given->length);
    struct duplicates *duplicates = replay->duplicates.slots ? &replay->duplicates : NULL;
    bundle_add(bundle, duplicates, memcpy(bundle->data + bundle->used, record->data, size), size,
               get64(given->offset));
}

static struct kept_piece look_up(struct replay *replay, const struct record_slice *slice)
{
    struct kept_piece kept = {0};
    if (replay->duplicates.slots && get32(slice->hint))
        kept.seen_before = duplicates_look_up(&replay->duplicates, get32(slice->hint),
                                              get32(slice->piece.length), &kept.slot);
    return kept;
}

static int take_slot(struct replay *replay, unsigned slot, struct parcel **parcel)
{
    if (!replay->batches[slot] && !(replay->batches[slot] = calloc(1, sizeof(struct batch))))
        return -ENOMEM;
    *parcel = &replay->batches[slot]->parcel;
    return 0;
}

static int ship(void *context, struct parcel **parcel)
{
    struct replay *replay = context;
    struct batch *batch = (struct batch *)*parcel;
    struct parcel_reader reader = {.parcel = *parcel};
    struct kept_piece *kept = batch->kept;
    bundle_clear(&batch->bundle);
    for (struct record record; parcel_next(&reader, &record) == 0;) {
        if (record.kind == RECORD_DATA)
            add_to_bundle(replay, &batch->bundle, &record);
        else if (record.kind == RECORD_FRAME || record.kind == RECORD_SLICE)
            *kept++ = look_up(replay, record.body);
    }
    store_let_go(&replay->from->store);
    batch->tree = replay->reading.id;
    batch->ends_tree = replay->ends_tree;
    batch->snapshot = replay->reading;

    unsigned slot;
    TRY(pipeline_submit(&replay->pipeline, &slot));
    return take_slot(replay, slot, parcel);
}

static int survey_tree(struct replay *replay, const struct disk_view *old)
{
    return cargo_survey(&replay->emitter.cargo, old, &replay->reading.view);
}

static int emit_tree(struct replay *replay, const struct disk_view *old)
{
    struct emitter *emitter = &replay->emitter;
    emitter->cargo.tree = replay->reading.id;
    emitter->cargo.keeps_damage = replay->reading.flags & SNAPSHOT_DAMAGED;
    replay->ends_tree = false;
    TRY(emit_changes(emitter, old, &replay->reading.view));
    TRY(parcel_add(&emitter->writer, RECORD_END, &(struct record_end){0}, sizeof(struct record_end),
                   NULL, 0));
    replay->ends_tree = true;
    return parcel_flush(&emitter->writer);
}

static int each_tree(struct replay *replay, uint32_t after,
                     int (*step)(struct replay *replay, const struct disk_view *old))
{
    struct store *store = &replay->from->store;
    struct snapshot_record *reading = &replay->reading;
    *reading = (struct snapshot_record){0};
    if (after)
        TRY(snapshot_next_record(replay->from, after - 1, reading));
    if (reading->id != after)
        return -ENOENT;
    do {
        const struct disk_view old = reading->view;
        int err = snapshot_next_record(replay->from, reading->id, reading);
        if (!err && reading->id == replay->without)
            err = snapshot_next_record(replay->from, reading->id, reading);
        if (err == -ENOENT)
            *reading = (struct snapshot_record){.view = store->roots.live};
        TRY(err == -ENOENT ? 0 : err);
        store_lock(store);
        err = step(replay, &old);
        store_unlock(store);
        TRY(err);
    } while (reading->id);
    return 0;
}

/* What later trees share with the one that both volumes have need not be copied. */
static int look_in_start(struct replay *replay, uint32_t after)
{
    struct cargo *cargo = &replay->emitter.cargo;
    struct snapshot_record start;
    TRY(snapshot_next_record(replay->from, after - 1, &start));
    store_lock(&replay->from->store);
    const int err = cargo_look_in_base(cargo, &start.view, after);
    store_unlock(&replay->from->store);
    return err || cargo->places.all.count == 0 ? err : each_tree(replay, after, survey_tree);
}

static int run(struct replay *replay, const struct replay_options *options, unsigned threads)
{
    TRY(pipeline_start(&replay->pipeline, threads));
    replay->emitter.writer =
        (struct parcel_writer){.data_limit = PARCEL_DATA_BYTES, .ship = ship, .context = replay};
    TRY(take_slot(replay, 0, &replay->emitter.writer.parcel));
    if (!store_is_format1(&replay->to->store))
        TRY(duplicates_load(&replay->duplicates, replay->to));
    TRY(each_tree(replay, options->after, survey_tree));
    if (options->after)
        TRY(look_in_start(replay, options->after));
    return each_tree(replay, options->after, emit_tree);
}

int replay_history(struct volume *from, struct volume *to, const struct replay_options *options)
{
    struct replay *replay = calloc(1, sizeof *replay);
    if (!replay)
        return -ENOMEM;
    const bool packs = !store_is_format1(&to->store) && to->zstd_level > 0;
    replay->from = from;
    replay->to = to;
    replay->without = options->without;
    replay->pipeline =
        (struct pipeline){.prepare = encode_batch, .apply = apply_batch, .context = replay};
    replay->hooks = (struct apply_hooks){store_data, find_twin, replay};
    replay->apply = (struct apply){.volume = to, .error = &replay->error, .hooks = &replay->hooks};
    replay->emitter =
        (struct emitter){.cargo = {.volume = from,
                                   .writer = &replay->emitter.writer,
                                   .policy = packs                          ? CARGO_REPACKED
                                             : store_is_format1(&to->store) ? CARGO_AS_STORED
                                                                            : CARGO_TRIMMED},
                         .keeps_keys = true,
                         .observer = options->observer,
                         .progress.phase = "copying"};
    if (ptr_is_null(&from->store.roots.snapshots))
        replay->emitter.progress.total_bytes = get64(from->store.roots.live.data_bytes);
    to->store.packing = packs;
    int err = run(replay, options, options->threads ? options->threads : pipeline_cores());
    const int failure = pipeline_stop(&replay->pipeline);
    err = failure ? failure : err;
    if (!err)
        err = store_spill(&to->store);
    to->store.packing = false;
    to->store.roots.last_snapshot = from->store.roots.last_snapshot;
    to->store.roots.last_inode_generation = from->store.roots.last_inode_generation;

    for (size_t i = 0; i < COUNT_OF(replay->encoders); i++)
        encoder_free(&replay->encoders[i]);
    cargo_free(&replay->emitter.cargo);
    apply_free(&replay->apply);
    duplicates_free(&replay->duplicates);
    for (size_t i = 0; i < COUNT_OF(replay->batches); i++)
        free(replay->batches[i]);
    free(replay);
    return err == -EPROTO || err == -EEXIST ? ERR_STRUCTURE : err;
}
