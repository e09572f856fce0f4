#include "archive/sinks/volume.h"

#include "archive/convert.h"
#include "archive/sinks/placer.h"
#include "archive/sinks/sieve.h"
#include "base/pipeline.h"
#include "data/bundle.h"
#include "volume/volume.h"

#include <stdlib.h>

#define BATCH_STEPS (2 * BUNDLE_PIECES)
#define BATCH_OWNED_BYTES (512 * KIB)

enum step_kind {
    STEP_ENTRY,
    STEP_DATA, /* this and the next are for the last entry */
    STEP_SIZE, /* it ends in a hole */
};

struct step {
    enum step_kind kind;
    union {
        struct entry entry; /* its strings and xattrs are in `owned` */
        struct bundle_piece *piece;
        uint64_t size;
    };
    char *owned;
};

struct batch {
    struct step steps[BATCH_STEPS];
    size_t step_count, owned_bytes;
    struct bundle bundle;
};

struct writer {
    struct sink sink;
    struct job *job;
    struct sink_volume_options options;
    struct sieve sieve;
    unsigned zstd_level;
    struct pipeline pipeline;
    struct batch *batches, *filling;
    struct duplicates duplicates; /* without slots in format 1 */
    struct encoder encoders[PIPELINE_MAX_WORKERS];

    /* For the worker that is applying. */
    struct placer placer;
    struct step current; /* the last STEP_ENTRY */
    inode_id inode;
};

/* ---- In the workers ---- */

static int encode_batch(void *context, unsigned slot, unsigned worker)
{
    struct writer *writer = context;
    return bundle_encode(&writer->batches[slot].bundle, &writer->encoders[worker],
                         writer->zstd_level);
}

static int apply_step(struct writer *writer, struct step *step)
{
    struct placer *placer = &writer->placer;
    const struct entry *entry = &writer->current.entry;
    if (step->kind == STEP_ENTRY) {
        free(writer->current.owned);
        writer->current = *step;
        step->owned = NULL;
        return placer_put(placer, entry, &writer->inode);
    }
    const struct attr_change grow = {
        .set = SET_SIZE | SET_MTIME, .size = step->size, .mtime = entry->times[1]};
    int err = step->kind == STEP_DATA ? bundle_store(placer->volume, step->piece, writer->inode)
                                      : attr_set(placer->volume, writer->inode, &grow, NULL);
    return err ? ERROR_SET(&placer->error, err, "%s: %s", entry->path, placer_explain(placer, err))
               : 0;
}

static int apply_batch(void *context, unsigned slot)
{
    struct writer *writer = context;
    struct batch *batch = &writer->batches[slot];
    for (size_t i = 0; i < batch->step_count; i++)
        TRY(apply_step(writer, &batch->steps[i]));
    batch->step_count = batch->owned_bytes = 0;
    bundle_clear(&batch->bundle);
    return 0;
}

/* ---- In the source's thread ---- */

/* Stops the job without a cause: close_writer has that once the workers have ended. */
static int submit(struct writer *writer)
{
    unsigned slot;
    int err = pipeline_submit(&writer->pipeline, &slot);
    writer->filling = &writer->batches[slot];
    return err ? JOB_STOP(writer->job, err, "%s", error_text(err)) : 0;
}

/* Makes room for a chunk, and for as many steps as a chunk can need. */
static int make_room(struct writer *writer)
{
    struct batch *batch = writer->filling;
    bool full = !bundle_room(&batch->bundle) || batch->owned_bytes > BATCH_OWNED_BYTES ||
                batch->step_count + CHUNK_PAGES > BATCH_STEPS;
    return full ? submit(writer) : 0;
}

static struct step *add_step(struct batch *batch, enum step_kind kind)
{
    struct step *step = &batch->steps[batch->step_count++];
    step->kind = kind;
    step->owned = NULL;
    return step;
}

static int add_contents(struct writer *writer, const struct entry *entry)
{
    /* Whether zeros take space depends on the host, and must not show in a reproducible image. */
    const bool sparse = entry->sparse || writer->options.reproducible;
    struct duplicates *duplicates = writer->duplicates.slots ? &writer->duplicates : NULL;
    uint64_t stored_end = 0, end = entry->size;
    for (uint64_t offset = 0;; offset += CHUNK_BYTES) {
        TRY(make_room(writer));
        struct batch *batch = writer->filling;
        uint8_t *chunk = bundle_room(&batch->bundle);
        size_t size;
        TRY(entry->contents->read(entry->contents, chunk, &offset, &size));
        if (size == 0)
            break;
        for (size_t at = 0, run; (run = entry_next_run(chunk, size, sparse, &at)) > 0; at += run) {
            add_step(batch, STEP_DATA)->piece =
                bundle_add(&batch->bundle, duplicates, chunk + at, run, offset + at);
            stored_end = offset + at + run;
        }
        end = max_u64(end, offset + size);

        TRY(job_advance(writer->job, 0, size));
    }
    if (stored_end < end)
        add_step(writer->filling, STEP_SIZE)->size = end;
    return 0;
}

static int copy_entry(struct batch *batch, const struct entry *entry)
{
    struct step *step = add_step(batch, STEP_ENTRY);
    step->entry = *entry;
    const char **strings[] = {&step->entry.path, &step->entry.link, &step->entry.target};
    size_t size = entry->xattrs.count;
    for (size_t i = 0; i < COUNT_OF(strings); i++)
        size += *strings[i] ? strlen(*strings[i]) + 1 : 0;
    char *at = step->owned = malloc(size);
    if (!at)
        return -ENOMEM;
    batch->owned_bytes += size;
    for (size_t i = 0; i < COUNT_OF(strings); i++) {
        const char *original = *strings[i];
        if (original) {
            *strings[i] = at;
            at = stpcpy(at, original) + 1;
        }
    }
    if (entry->xattrs.count > 0)
        step->entry.xattrs.items = memcpy(at, entry->xattrs.items, entry->xattrs.count);
    return 0;
}

static void adjust_times(const struct sink_volume_options *options, struct timespec times[2])
{
    for (int i = 0; options->has_epoch && i < 2; i++)
        if (times[i].tv_sec >= options->epoch)
            times[i] = (struct timespec){.tv_sec = options->epoch};
    if (options->reproducible)
        times[0] = times[1];
}

/* Leaving an ACL out could let in whom it keeps out. */
static int check_acls(struct writer *writer, const struct entry *entry)
{
    struct xattr xattr;
    for (size_t at = 0; xattrs_next(&entry->xattrs, &at, &xattr);) {
        const char *flaw = convert_acl_flaw(&xattr, true);
        if (flaw)
            return JOB_STOP(writer->job, -EINVAL,
                            "%s: %s; mend it, or leave the file out with --exclude",
                            entry->path[0] ? entry->path : ".", flaw);
    }
    return 0;
}

static int put(struct sink *sink, const struct entry *given)
{
    struct writer *writer = (struct writer *)sink;
    struct entry entry = *given;
    if (writer->options.has_owner || entry.uid == ID_UNKNOWN) {
        entry.uid = writer->options.uid;
        entry.gid = writer->options.gid;
    }
    if (entry.uid < 0 || entry.uid >= UINT32_MAX || entry.gid < 0 || entry.gid >= UINT32_MAX)
        return JOB_STOP(writer->job, -ERANGE, "%s: its owner is out of range; use --owner",
                        entry.path);
    if (S_ISLNK(entry.mode))
        entry.mode = S_IFLNK | ACCESSPERMS;
    TRY(sieve_apply(&writer->sieve, writer->job, &entry));
    TRY(check_acls(writer, &entry));
    adjust_times(&writer->options, entry.times);
    TRY(make_room(writer));
    TRY(copy_entry(writer->filling, &entry));
    TRY(job_advance(writer->job, 1, 0));
    return entry.contents ? add_contents(writer, &entry) : 0;
}

/* Between transactions: another thread may be freeing a file that it has closed. */
static void set_packing(struct store *store, bool packing)
{
    store_lock(store);
    store->packing = packing;
    store_unlock(store);
}

static int end_packing(struct writer *writer, int err)
{
    struct store *store = &writer->placer.volume->store;
    if (!err && store->packing && (err = store_spill(store)) != 0)
        err = JOB_STOP(writer->job, err, "%s", placer_explain(&writer->placer, err));
    set_packing(store, false);
    return err;
}

static int close_writer(struct sink *sink, int err)
{
    struct writer *writer = (struct writer *)sink;
    if (!err)
        err = submit(writer);
    int failure = pipeline_stop(&writer->pipeline);
    if (failure) {
        /* It is about an earlier entry than anything that the source has met. */
        const char *cause = writer->placer.error.text;
        writer->job->stopped = false;
        err = JOB_STOP(writer->job, failure, "%s", cause[0] ? cause : error_text(failure));
    }
    err = end_packing(writer, err);
    for (unsigned slot = 0; writer->batches && slot < writer->pipeline.slots; slot++)
        for (size_t i = 0; i < writer->batches[slot].step_count; i++)
            free(writer->batches[slot].steps[i].owned);
    for (size_t i = 0; i < COUNT_OF(writer->encoders); i++)
        encoder_free(&writer->encoders[i]);
    duplicates_free(&writer->duplicates);
    sieve_free(&writer->sieve);
    placer_free(&writer->placer);
    free(writer->current.owned);
    free(writer->batches);
    free(writer);
    return err;
}

int sink_to_volume(struct job *job, struct volume *volume, const char *path,
                   const struct sink_volume_options *options, struct sink **sink)
{
    struct writer *writer = malloc(sizeof *writer);
    if (!writer)
        return -ENOMEM;
    *writer = (struct writer){
        .sink = {.put = put, .close = close_writer},
        .job = job,
        .options = *options,
        .zstd_level = volume_compression(volume),
        .pipeline = {.prepare = encode_batch, .apply = apply_batch, .context = writer},
        .batches = calloc(PIPELINE_SLOTS(options->threads), sizeof(struct batch)),
        .placer = {.volume = volume,
                   .uid = options->uid,
                   .gid = options->gid,
                   .guards_top = options->guards_top}};
    writer->filling = writer->batches;
    volume_keep_directory_times(volume);
    if (options->has_epoch)
        volume_freeze_clock(volume, (struct timespec){.tv_sec = options->epoch});

    int err = pipeline_start(&writer->pipeline, options->threads);
    if (!err && !writer->batches)
        err = -ENOMEM;
    if (!err && !store_is_format1(&volume->store)) {
        set_packing(&volume->store, writer->zstd_level > 0);
        err = duplicates_load(&writer->duplicates, volume);
    }
    if (!err && (err = placer_start(&writer->placer, path)) != 0)
        err = JOB_STOP(job, err, "%s", writer->placer.error.text);
    if (err)
        return close_writer(&writer->sink, err);
    *sink = &writer->sink;
    return 0;
}
