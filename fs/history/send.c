#include "history/send.h"

#include "history/emit.h"
#include "history/snapshot.h"

#include <stdlib.h>

/* Small enough to stay in the processor's cache on its way. */
#define SENT_DATA_BYTES (512 * KIB)

struct sender {
    struct snapshot_record snapshot, base; /* the latter zeroed for a whole snapshot */
    struct stream stream;
    struct emitter emitter;
    struct parcel parcel;
};

static int ship(void *context, struct parcel **parcel)
{
    struct sender *sender = context;
    const struct latch_ticket ticket = latch_pause();
    int err = stream_write(&sender->stream, *parcel);
    latch_resume(ticket);
    return err;
}

static int write_begin(struct sender *sender, struct volume *volume)
{
    const struct record_begin begin = {.id = put64(sender->snapshot.identity),
                                       .base_id = put64(sender->base.identity),
                                       .created = sender->snapshot.created,
                                       .zstd_level = volume->store.super.zstd_level,
                                       .name_length = (uint8_t)strlen(sender->snapshot.name)};
    char names[2 * MAX_NAME + 1];
    const char *end = stpcpy(stpcpy(names, sender->snapshot.name), sender->base.name);
    TRY(parcel_add(&sender->emitter.writer, RECORD_BEGIN, &begin, sizeof begin, names,
                   (size_t)(end - names)));
    return parcel_flush(&sender->emitter.writer); /* so that a refusal comes at once */
}

static int write_records(struct sender *sender, struct volume *volume)
{
    struct emitter *emitter = &sender->emitter;
    const struct disk_view *old = &sender->base.view, *new = &sender->snapshot.view;
    const struct record_end end = {put32(get32(new->table.inodes) - get32(new->table.orphans))};
    TRY(write_begin(sender, volume));
    TRY(cargo_survey_with_base(&emitter->cargo, old, new));
    TRY(emit_changes(emitter, old, new));
    TRY(parcel_add(&emitter->writer, RECORD_END, &end, sizeof end, NULL, 0));
    return parcel_flush(&emitter->writer);
}

static int find(struct volume *volume, const char *name, struct snapshot_record *record,
                struct error *error)
{
    return snapshot_explain(snapshot_find_record(volume, name, record), name, error);
}

static int run(struct sender *sender, struct volume *volume, const struct send_request *request,
               struct error *error)
{
    TRY(find(volume, request->name, &sender->snapshot, error));
    if (request->since)
        TRY(find(volume, request->since, &sender->base, error));
    if (sender->base.id >= sender->snapshot.id)
        return ERROR_SET(error, -EINVAL,
                         "'%s' is not older than '%s'; a difference goes from an older snapshot to "
                         "a newer one",
                         request->since, request->name);
    if (!request->since)
        sender->emitter.progress.total_bytes = get64(sender->snapshot.view.data_bytes);
    int err = stream_write_header(&sender->stream);
    store_lock(&volume->store);
    if (!err)
        err = write_records(sender, volume);
    store_unlock(&volume->store);
    if (sender->stream.failed || !error_is_damage(err))
        return sender->stream.failed ? err : error_from(error, err);
    if (sender->snapshot.flags & SNAPSHOT_DAMAGED)
        return ERROR_SET(error, err,
                         "a repair has marked '%s' as damaged, and parts of it cannot be read; "
                         "take a new snapshot and send that",
                         request->name);
    return ERROR_SET(error, err, "cannot read what '%s' holds: %s", request->name, error_text(err));
}

int send_snapshot(struct volume *volume, const struct send_request *request, struct error *error)
{
    if (store_is_format1(&volume->store))
        return ERROR_SET(
            error, -EOPNOTSUPP,
            "is a format 1 image, which cannot be sent; run 'btreefsctl upgrade' first");
    struct sender *sender = calloc(1, sizeof *sender);
    if (!sender)
        return error_from(error, -ENOMEM);
    struct emitter *emitter = &sender->emitter;
    *emitter = (struct emitter){
        .writer = {.parcel = &sender->parcel,
                   .data_limit = SENT_DATA_BYTES,
                   .ship = ship,
                   .context = sender},
        .cargo = {.volume = volume, .writer = &emitter->writer, .policy = CARGO_TRIMMED},
        .progress.phase = "sending"};
    sender->stream = (struct stream){.channel = request->channel,
                                     .observer = request->observer,
                                     .progress = &emitter->progress,
                                     .error = error};
    int err = run(sender, volume, request, error);
    cargo_free(&emitter->cargo);
    stream_free(&sender->stream);
    free(sender);
    return err;
}
