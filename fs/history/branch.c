#include "history/branch.h"

#include "space/snaplist.h"
#include "store/base.h"
#include "store/marks.h"
#include "store/query.h"
#include "store/twin.h"

#include <stdio.h>
#include <stdlib.h>

/* ---- Paths ---- */

static size_t directory_length(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? (size_t)(slash - path) + 1 : 0;
}

/* Both are absolute, and without symlinks. Leaves `out` empty if the result is too long. */
static void make_relative(const char *from, const char *to, char out[BASE_PATH_BYTES])
{
    size_t common = 0, length = 0;
    for (size_t i = 0; from[i] && from[i] == to[i]; i++)
        common = from[i] == '/' ? i + 1 : common;
    for (const char *at = from + common; (at = strchr(at, '/')) && length + 4 < BASE_PATH_BYTES;
         at++)
        length += (size_t)snprintf(out + length, 4, "../");
    if (length + 4 + strlen(to + common) >= BASE_PATH_BYTES)
        memset(out, 0, BASE_PATH_BYTES);
    else
        memcpy(out + length, to + common, strlen(to + common) + 1);
}

/* The file need not exist yet. */
static int resolve(const char *path, char resolved[PATH_MAX])
{
    char directory[PATH_MAX];
    const size_t length = directory_length(path);
    if (realpath(path, resolved))
        return 0;
    snprintf(directory, sizeof directory, "%.*s.", (int)length, path);
    if (!realpath(directory, resolved))
        return last_error();
    const size_t used = resolved[1] ? strlen(resolved) : 0;
    const int added = snprintf(resolved + used, PATH_MAX - used, "/%s", path + length);
    return (size_t)added < PATH_MAX - used ? 0 : -ENAMETOOLONG;
}

static int record_paths(struct base *base, const char *branch_path, struct error *error)
{
    char own[PATH_MAX];
    struct disk_base *record = &base->record;
    if (strlen(base->path) >= BASE_PATH_BYTES)
        return ERROR_SET(error, -ENAMETOOLONG, "the full path of a base can have at most %u bytes",
                         BASE_PATH_BYTES - 1);
    memset(record->absolute, 0, BASE_PATH_BYTES);
    memset(record->relative, 0, BASE_PATH_BYTES);
    memcpy(record->absolute, base->path, strlen(base->path));
    if (branch_path && resolve(branch_path, own) == 0)
        make_relative(own, base->path, record->relative);
    return 0;
}

/* ---- The origin ---- */

/* Takes it from the first snapshot whose id is at least `id`. */
static int read_origin(struct store *store, uint32_t id, struct disk_origin *origin)
{
    struct query query = {.store = store};
    while (query_attempt(&query)) {
        struct node_entry entry;
        if ((query.result = snaplist_at_or_after(store, id, &entry)) != 0)
            continue;
        const struct disk_snapshot *snapshot = entry.value;
        struct disk_view view = snapshot->view;
        base_adopt_view(&view);
        *origin = (struct disk_origin){.id = put32((uint32_t)entry.key), .root = view.table.ptr};
        memcpy(origin->name, snapshot->name, entry.size - snapshot_overhead(snapshot));
    }
    return query.result;
}

/* The root's checksum covers all that the snapshot has, and where it lies. */
static int check_origin(struct base *base, const struct disk_origin *origin, struct error *error)
{
    struct disk_origin found = {0};
    const int err = read_origin(&base->store, get32(origin->id), &found);
    if (err && err != -ENOENT)
        return error_from(error, err);
    if (err || get32(found.id) != get32(origin->id))
        return ERROR_SET(error, -ENXIO, "that no longer has the snapshot");
    if (memcmp(&found.root, &origin->root, sizeof found.root) != 0)
        return ERROR_SET(error, -ENXIO, "that has been compacted since");
    return 0;
}

static int try_path(struct store *store, const char *path, const struct disk_base *record,
                    struct error *error)
{
    struct base *base;
    TRY(base_open(path, store->image, &base, error));
    const int err = check_origin(base, &record->origin, error);
    if (err) {
        base_close(base);
        return err;
    }
    base->record = *record;
    store->base = base;
    return 0;
}

/* ---- Opening ---- */

/* Both copies lie at the start of the image, and are lost with it. */
static int recall_record(struct store *store, struct disk_base *record)
{
    *record = (struct disk_base){0};
    TRY(spare_read_base(store->device, record->absolute));
    const int err = read_origin(store, 1, &record->origin);
    return error_is_damage(err) ? -ENOENT : err;
}

static int read_record(struct store *store, struct disk_base *record, bool *in_step)
{
    const int err = twin_read(store->device, BASE_PAGE, store->image, record, in_step);
    TRY(err == -ENOENT && store->mode == STORE_REPAIR ? recall_record(store, record) : err);
    const bool terminated = !record->absolute[BASE_PATH_BYTES - 1] &&
                            !record->relative[BASE_PATH_BYTES - 1] &&
                            !record->origin.name[MAX_NAME];
    return terminated && record->absolute[0] == '/' ? 0 : -ENOENT;
}

/* The path as it was recorded, then as seen from the branch, then just beside it. `named` gets the
 * first that leads to a file, and `cause` what is wrong with that. */
static int search(struct store *store, const struct disk_base *record, char named[PATH_MAX],
                  struct error *cause)
{
    snprintf(named, PATH_MAX, "%s", record->absolute);
    int err = try_path(store, named, record, cause);
    char own[PATH_MAX];
    if (!err || !store->device->path || !realpath(store->device->path, own))
        return err;
    const char *names[] = {record->relative, record->absolute + directory_length(record->absolute)};
    for (size_t i = 0; i < COUNT_OF(names) && err; i++) {
        char path[PATH_MAX];
        struct error other;
        if (!names[i][0] || snprintf(path, sizeof path, "%.*s%s", (int)directory_length(own), own,
                                     names[i]) >= (int)sizeof path)
            continue;
        const int result = try_path(store, path, record, &other);
        if (result == 0 || (err == -ENOENT && result != -ENOENT)) {
            memcpy(named, path, PATH_MAX);
            *cause = other;
            err = result;
        }
    }
    return err;
}

int branch_attach(struct store *store, struct error *error)
{
    struct disk_base record;
    struct error cause;
    char named[PATH_MAX];
    bool in_step;
    int err = read_record(store, &record, &in_step);
    if (err == -ENOENT)
        return ERROR_SET(error, -ENXIO,
                         "is a branch, and the record of its base is damaged; name the base with "
                         "'btreefsctl rebase'");
    TRY(error_from(error, err));
    if (store->device->foreign)
        return ERROR_SET(error, -ENXIO,
                         "is a branch of %s, and can be opened only as a file; or make it stand "
                         "alone with 'btreefsctl flatten'",
                         record.absolute);
    if ((err = search(store, &record, named, &cause)) != 0)
        return ERROR_SET(
            error, err == -ENOMEM || err == -EBUSY ? err : -ENXIO,
            "is a branch, and needs snapshot '%s' of %s: %s; if the base is elsewhere, "
            "or there is a copy of it, name that with 'btreefsctl rebase'",
            record.origin.name, named, cause.text);
    store->base->record_is_damaged = !in_step;
    if (store->mode != STORE_WRITE && store->mode != STORE_BATCH)
        return 0;
    /* The mark may have gone with the base's start, or be newer than this copy of the base. */
    (void)branch_mark(&store->base->store, store->base->path, get32(record.origin.id));
    return in_step ? 0 : error_from(error, base_save_record(store));
}

static int point_at(struct store *store, const char *path, const char *base_path,
                    const struct disk_base *record, struct error *error)
{
    struct error cause;
    const int err = try_path(store, base_path, record, &cause);
    if (err)
        return ERROR_SET(error, err, "cannot take snapshot '%s' from %s: %s", record->origin.name,
                         base_path, cause.text);
    TRY(record_paths(store->base, path, error));
    return error_from(error, base_save_record(store));
}

int branch_rebase(struct store *store, const char *base_path, struct error *error)
{
    struct disk_base record;
    if (!super_is_branch(&store->super))
        return ERROR_SET(error, -EINVAL, "is not a branch");
    if (read_record(store, &record, NULL) != 0) {
        record = (struct disk_base){0};
        if (read_origin(store, 1, &record.origin) != 0)
            return ERROR_SET(error, ERR_CHECKSUM,
                             "has lost both the record of its base and its list of snapshots");
    }
    return point_at(store, store->device->path, base_path, &record, error);
}

int branch_start(struct volume *volume, const char *path, const char *base_path,
                 const struct snapshot_record *origin, struct error *error)
{
    struct store *store = &volume->store;
    struct disk_view view = origin->view;
    base_adopt_view(&view);
    struct disk_base record = {.origin = {.id = put32(origin->id), .root = view.table.ptr}};
    memcpy(record.origin.name, origin->name, strlen(origin->name));
    TRY(point_at(store, path, base_path, &record, error));
    store->roots.live = view;
    return error_from(error, snapshot_adopt(volume, origin));
}

/* ---- Marks ---- */

static bool is_gone(struct store *store, uint32_t id)
{
    struct disk_origin next = {0};
    if (id > get32(store->roots.last_snapshot))
        return false; /* newer than the commit that is being read */
    const int err = read_origin(store, id, &next);
    return err == -ENOENT || (!err && get32(next.id) != id);
}

int branch_mark(struct store *base, const char *path, uint32_t snapshot)
{
    return marks_add(base, path, snapshot, is_gone);
}

int branch_find_marked(struct volume *volume, uint32_t after, struct snapshot_info *info)
{
    struct disk_marks marks;
    TRY(marks_read(&volume->store, &marks));
    if (get32(marks.snapshots[0]) == 0)
        return -ENOENT;
    for (info->id = after;;) {
        TRY(snapshot_next(volume, info->id, info));
        if (marks_have(&marks, info->id))
            return 0;
    }
}
