#include "history/receive.h"

#include "history/apply.h"
#include "history/delta.h"
#include "history/snapshot.h"
#include "upkeep/reclaim.h"

#include <stdlib.h>

struct receiver {
    struct stream stream;
    struct observer_progress progress;
    struct snapshot_record snapshot, base; /* as the stream gives them */
    unsigned zstd_level;
    struct parcel_reader reader;
    struct parcel parcel;
};

static int refuse_malformed(struct receiver *receiver, const char *cause)
{
    struct error copy;
    error_format(&copy, "%s", cause);
    receiver->stream.failed = true;
    return ERROR_SET(receiver->stream.error, -EPROTO,
                     "the stream is not one that 'btreefsctl send' could have written: %s",
                     copy.text);
}

static int next_parcel(struct receiver *receiver)
{
    receiver->reader = (struct parcel_reader){.parcel = &receiver->parcel};
    receiver->progress.bytes = receiver->stream.position;
    return stream_read(&receiver->stream, &receiver->parcel);
}

static bool take_name(char name[MAX_NAME + 1], const char *text, size_t length)
{
    if (!verify_name(text, length))
        return false;
    memcpy(name, text, length);
    name[length] = 0;
    return snapshot_name_is_valid(name);
}

/* Returns -ENOENT if the input has ended. */
static int read_begin(struct receiver *receiver)
{
    struct record record;
    TRY(stream_read_header(&receiver->stream));
    TRY(next_parcel(receiver));
    if (parcel_next(&receiver->reader, &record) != 0 || record.kind != RECORD_BEGIN)
        return refuse_malformed(receiver, "it does not start with its snapshot");
    const struct record_begin *begin = record.body;
    const size_t length = begin->name_length, both = record.size - sizeof *begin;
    struct snapshot_record *snapshot = &receiver->snapshot, *base = &receiver->base;
    *snapshot = (struct snapshot_record){.identity = get64(begin->id), .created = begin->created};
    *base = (struct snapshot_record){.identity = get64(begin->base_id)};
    receiver->zstd_level = begin->zstd_level;
    if (length > both || !take_name(snapshot->name, begin->names, length) ||
        (base->identity ? !take_name(base->name, begin->names + length, both - length)
                        : length != both) ||
        snapshot->identity == 0 || !verify_time(&begin->created) ||
        begin->zstd_level > MAX_LEVEL_ZSTD)
        return refuse_malformed(receiver, "its snapshot has a name or a time that none can have");
    return 0;
}

int receive_open(struct stream_channel channel, struct observer observer, struct receiver **result,
                 struct error *error)
{
    struct receiver *receiver = calloc(1, sizeof *receiver);
    if (!receiver)
        return error_from(error, -ENOMEM);
    receiver->progress.phase = "receiving";
    receiver->stream = (struct stream){
        .channel = channel, .observer = observer, .progress = &receiver->progress, .error = error};
    int err = read_begin(receiver);
    if (!receiver->stream.failed)
        err = err == -ENOENT
                  ? ERROR_SET(error, -EPROTO, "the input is empty; did 'btreefsctl send' fail?")
                  : error_from(error, err);
    if (err)
        receive_close(receiver);
    else
        *result = receiver;
    return err;
}

unsigned receive_zstd_level(const struct receiver *receiver)
{
    return receiver->zstd_level;
}

const char *receive_base_name(const struct receiver *receiver)
{
    return receiver->base.identity ? receiver->base.name : NULL;
}

/* ---- Whether the stream suits the volume ---- */

/* Sets `base` to the volume's own record of it, or leaves it zeroed. */
static int find_base(const struct receiver *receiver, struct volume *volume,
                     struct snapshot_record *base, struct error *error)
{
    const struct snapshot_record *wanted = &receiver->snapshot;
    struct snapshot_record record = {0};
    bool name_is_taken = false, has_namesake = false;
    int err;
    while ((err = snapshot_next_record(volume, record.id, &record)) == 0) {
        if (record.identity == wanted->identity)
            return ERROR_SET(error, -EEXIST, "already has the stream's snapshot, as '%s'",
                             record.name);
        name_is_taken |= strcmp(record.name, wanted->name) == 0;
        has_namesake |= strcmp(record.name, receiver->base.name) == 0;
        if (record.identity == receiver->base.identity)
            *base = record;
    }
    TRY(error_from(error, err == -ENOENT ? 0 : err));
    if (receiver->base.identity && !base->id)
        return ERROR_SET(error, -ENOENT,
                         "lacks the snapshot '%s' that the stream starts from%s; receive that "
                         "first, or send --since a snapshot that both images have",
                         receiver->base.name, has_namesake ? ", and has another of that name" : "");
    if (name_is_taken)
        return ERROR_SET(error, -EEXIST,
                         "has another snapshot named '%s'; delete it, or send one of another name",
                         wanted->name);
    if (base->flags & SNAPSHOT_DAMAGED)
        return ERROR_SET(error, -ENOENT,
                         "its snapshot '%s' is damaged; send a whole snapshot to a new image",
                         base->name);
    return 0;
}

static int refuse_any(void *context, const struct inode *old, const struct inode *new)
{
    (void)context, (void)old, (void)new;
    return -ENOTEMPTY;
}

static int check_empty(struct volume *volume)
{
    const struct disk_branch *table = &volume->store.roots.live.table;
    struct inode root;
    TRY(inode_read(volume, ROOT_ID, &root));
    return get32(table->inodes) - get32(table->orphans) == 1 && ptr_is_null(&root.disk.xattrs)
               ? 0
               : -ENOTEMPTY;
}

static int check_unchanged(struct volume *volume, const struct snapshot_record *base,
                           struct error *error)
{
    struct store *store = &volume->store;
    store_lock(store);
    int err = base->id ? delta_inodes(store, &base->view, &store->roots.live, refuse_any, NULL)
                       : check_empty(volume);
    store_unlock(store);
    if (err != -ENOTEMPTY)
        return error_from(error, err);
    if (!base->id)
        return ERROR_SET(error, err,
                         "holds files, which a whole snapshot would replace; receive into a new "
                         "image, or send --since a snapshot that both images have");
    return ERROR_SET(error, err,
                     "has changed since its snapshot '%s', and the stream would discard that; see "
                     "'btreefsctl snapshot diff', and 'snapshot rollback' to give the changes up",
                     base->name);
}

/* ---- Applying it ---- */

static int follow_to_end(struct receiver *receiver, struct apply *apply)
{
    struct record record;
    TRY(apply_records(apply, &receiver->reader));
    while (parcel_next(&receiver->reader, &record) != 0) {
        TRY(next_parcel(receiver));
        TRY(apply_records(apply, &receiver->reader));
    }
    if (record.kind != RECORD_END || parcel_next(&receiver->reader, &(struct record){0}) != -ENOENT)
        return ERROR_SET(apply->error, -EPROTO, "its start or its end is out of place");
    TRY(apply_finish(apply));
    const struct disk_branch *table = &apply->volume->store.roots.live.table;
    if (get32(table->inodes) - get32(table->orphans) !=
        get32(((const struct record_end *)record.body)->inodes))
        return ERROR_SET(apply->error, -EPROTO, "it ends with a wrong count of inodes");
    return snapshot_adopt(apply->volume, &receiver->snapshot);
}

static int receive_one(struct receiver *receiver, struct volume *volume, struct error *error)
{
    struct snapshot_record base = {0};
    TRY(find_base(receiver, volume, &base, error));
    TRY(check_unchanged(volume, &base, error));
    struct apply apply = {.volume = volume, .error = error, .base = base.id};
    if (receiver->zstd_level == 0) /* otherwise the sender has tried */
        apply.zstd_level = volume->zstd_level;
    volume->store.packing = volume->zstd_level > 0;
    int err = follow_to_end(receiver, &apply);
    volume->store.packing = false;
    apply_free(&apply);
    if (receiver->stream.failed)
        return err;
    if (err == -ENOSPC)
        return ERROR_SET(error, err,
                         "has no room for the stream; raise its cap with 'btreefsctl resize', or "
                         "free space in it or on its host");
    return err == -EPROTO ? refuse_malformed(receiver, error->text) : error_from(error, err);
}

int receive_into(struct receiver *receiver, struct volume *volume, struct error *error)
{
    if (store_is_format1(&volume->store))
        return ERROR_SET(
            error, -EOPNOTSUPP,
            "is a format 1 image, which cannot receive; run 'btreefsctl upgrade' first");
    receiver->stream.error = error;
    reclaim_orphans(volume); /* or the snapshot would keep them for good */
    int err;
    do
        TRY(receive_one(receiver, volume, error));
    while ((err = read_begin(receiver)) == 0);
    if (err == -ENOENT && !receiver->stream.failed)
        err = observer_advance(&receiver->stream.observer, &receiver->progress, 0, 0);
    return receiver->stream.failed ? err : error_from(error, err);
}

void receive_close(struct receiver *receiver)
{
    stream_free(&receiver->stream);
    free(receiver);
}
