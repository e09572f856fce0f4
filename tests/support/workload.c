#include "tests/support/workload.h"

#include "check/check.h"
#include "tests/support/random.h"
#include "tests/support/sample.h"
#include "volume/file.h"
#include "volume/namespace.h"
#include "volume/snapshot.h"
#include "volume/xattr.h"

#include <stdarg.h>

#define PLENTY_OF_CACHE (4 * MIB)

void workload_require(const struct workload *work, bool condition, const char *format, ...)
{
    if (condition)
        return;
    va_list arguments;
    va_start(arguments, format);
    fprintf(stderr, "seed %ju, step %ju: ", (uintmax_t)work->options.seed, (uintmax_t)work->steps);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    abort();
}

static int open_volume(struct workload *work)
{
    struct error error;
    work->volume = NULL;
    TRY(volume_open(work->device, STORE_WRITE, work->options.cache_bytes, &work->volume, &error));
    if (work->hooks)
        volume_set_hooks(work->volume, work->hooks);
    return 0;
}

static void remember(struct workload *work, bool durable)
{
    if (!work->options.keep_history)
        return;
    if (durable)
        work->durable = work->history.count;
    MUST(ARRAY_PUSH(&work->history, state_digest(&work->model)));
}

static void adopt_image(struct workload *work)
{
    MUST(open_volume(work));
    state_free(&work->model);
    MUST(state_read(work->volume, &work->model));
}

struct workload *workload_start(struct device *device, const struct workload_options *options)
{
    struct workload *work = calloc(1, sizeof *work);
    MUST(!work);
    work->options = *options;
    if (options->cache_bytes == 0)
        work->options.cache_bytes = PLENTY_OF_CACHE;
    work->device = device;
    work->chooser.mix = options->mix;
    work->chooser.random = random_mix(options->seed);
    if (device->length == 0) {
        MUST(volume_format(device, &options->settings, PLENTY_OF_CACHE, &work->volume));
        MUST(volume_close(work->volume));
    }
    adopt_image(work);
    remember(work, true);
    return work;
}

void workload_end(struct workload *work)
{
    if (work->volume)
        volume_abandon(work->volume);
    state_free(&work->model);
    ARRAY_FREE(&work->history);
    free(work);
}

static int run_create(struct volume *volume, struct step *step)
{
    struct node_attr attr;
    TRY(volume_create(volume, step->dir, step->name,
                      &(struct new_node){.mode = step->mode,
                                         .uid = step->tag,
                                         .gid = step->tag / 3,
                                         .device = step->tag,
                                         .target = (const char *)step->bytes},
                      &attr));
    step->node = attr.stat.st_ino;
    return 0;
}

static int run_write(struct volume *volume, const struct step *step)
{
    if (!step->flags)
        return volume_write(volume, step->node, step->offset, step->bytes, step->size, WRITE_NOW);
    uint8_t scratch[CHUNK_BYTES];
    struct encoder encoder = {0};
    struct encoded encoded;
    int err =
        encode(&encoder, volume_compression(volume), step->bytes, step->size, scratch, &encoded);
    encoder_free(&encoder);
    return err ? err : volume_write_encoded(volume, step->node, step->offset, &encoded);
}

static int run_read(struct workload *work, const struct step *step)
{
    uint8_t found[MAX_STEP_BYTES], *expected = work->chooser.bytes;
    size_t done;
    TRY(volume_read(work->volume, step->node, step->offset, found, step->size, &done));
    const struct state_node *node = &work->model.live.items[step->node];
    const uint64_t left = node->is.size - min_u64(node->is.size, step->offset);
    contents_get(node, step->offset, expected, step->size);
    workload_require(work, done == min_u64(step->size, left) && memcmp(found, expected, done) == 0,
                     "a read gave other bytes than were written");
    return 0;
}

static int run_setattr(struct volume *volume, const struct step *step)
{
    const struct attr_change change = {
        .set = step->kind == STEP_TRUNCATE ? SET_SIZE
                                           : SET_MODE | SET_UID | SET_GID | SET_ATIME | SET_MTIME,
        .mode = step->mode,
        .uid = step->tag,
        .gid = step->tag,
        .size = step->offset,
        .atime = step_time(step),
        .mtime = step_time(step)};
    return volume_setattr(volume, step->node, &change, NULL);
}

static int run_rollback(struct workload *work, const char *name)
{
    for (size_t inode = 0; inode < work->model.live.count; inode++)
        if (work->model.live.items[inode].holds)
            volume_release(work->volume, inode, work->model.live.items[inode].holds);
    return snapshot_rollback(work->volume, name);
}

static int run_reopen(struct workload *work)
{
    int err = volume_close(work->volume);
    work->volume = NULL;
    return err ? err : open_volume(work);
}

static int run(struct workload *work, struct step *step)
{
    struct volume *volume = work->volume;
    switch (step->kind) {
    case STEP_CREATE:
        return run_create(volume, step);
    case STEP_LINK:
        return volume_link(volume, step->node, step->dir, step->name, NULL);
    case STEP_UNLINK:
        return volume_unlink(volume, step->dir, step->name);
    case STEP_RMDIR:
        return volume_rmdir(volume, step->dir, step->name);
    case STEP_RENAME:
        return volume_rename(volume, step->dir, step->name, step->to_dir, step->to_name,
                             (unsigned)step->flags);
    case STEP_WRITE:
        return run_write(volume, step);
    case STEP_READ:
        return run_read(work, step);
    case STEP_TRUNCATE:
    case STEP_SETATTR:
        return run_setattr(volume, step);
    case STEP_ALLOCATE:
        return volume_allocate(volume, step->node, step->flags, step->offset, step->size);
    case STEP_SETXATTR:
        return volume_setxattr(
            volume, step->node,
            &(struct xattr_change){step->name, step->bytes, step->size, step->flags, 0});
    case STEP_REMOVEXATTR:
        return volume_removexattr(volume, step->node, step->name);
    case STEP_HOLD:
        volume_hold(volume, step->node);
        return 0;
    case STEP_RELEASE:
        return volume_release(volume, step->node, work->model.live.items[step->node].holds);
    case STEP_ROLLBACK:
        return run_rollback(work, step->name);
    case STEP_SYNC:
        return volume_sync(volume);
    case STEP_SETTLE:
        return volume_settle(volume);
    case STEP_REOPEN:
        return run_reopen(work);
    case STEP_SNAPSHOT:
        return snapshot_create(volume, step->name);
    case STEP_DELETE_SNAPSHOT:
        return snapshot_delete(volume, step->name);
    default:
        return -EINVAL;
    }
}

/* Some steps can take effect and then fail to free or to commit. */
static bool took_effect(struct workload *work, const struct step *step)
{
    struct snapshot_info info;
    if (step->kind == STEP_SNAPSHOT || step->kind == STEP_DELETE_SNAPSHOT)
        return (snapshot_find(work->volume, step->name, &info) == 0) !=
               (model_snapshot(&work->model, step->name) != NULL);
    return step->kind == STEP_RELEASE;
}

static void compare_node(struct workload *work, uint64_t inode)
{
    if (inode >= work->model.live.count || !work->model.live.items[inode].is.mode)
        return;
    struct state_node found = {0};
    int err = state_node_read(work->volume, inode, &found);
    workload_require(work, !err, "cannot read inode %ju: %s", (uintmax_t)inode, error_text(err));
    workload_require(work,
                     state_node_digest(&found) == state_node_digest(&work->model.live.items[inode]),
                     "inode %ju differs from the model", (uintmax_t)inode);
    state_node_clear(&found);
}

static void compare_name(struct workload *work, uint64_t dir, const char *name)
{
    if (!dir || !S_ISDIR(work->model.live.items[dir].is.mode))
        return;
    const struct state_name *entry = names_find(&work->model.live.items[dir].entries, name);
    struct node_attr attr;
    int err = volume_lookup(work->volume, dir, name, &attr);
    workload_require(work, entry ? !err && attr.stat.st_ino == entry->value : err == -ENOENT,
                     "a lookup differs from the model");
}

int workload_step(struct workload *work, struct step step)
{
    work->steps++;
    step.now = (struct timespec){(time_t)work->steps, (long)(work->steps * 7919 % 1000000000)};
    volume_freeze_clock(work->volume, step.now);
    work->in_step = true;
    const int result = run(work, &step);
    work->in_step = false;
    if (step.kind == STEP_ROLLBACK || step.kind == STEP_REOPEN)
        model_release_all(&work->model);

    const bool read_only = result == -EROFS && work->volume && volume_failure(work->volume);
    if (work->options.tolerated && (result == work->options.tolerated || read_only)) {
        work->refused++;
        if (took_effect(work, &step))
            MUST(model_apply(&work->model, &step));
    } else {
        const int expected = model_apply(&work->model, &step);
        workload_require(work, result == expected, "a step of kind %d gave %d instead of %d",
                         step.kind, result, expected);
        work->done[step.kind] += result == 0;
    }
    remember(work, result == 0 && step_commits(&step));
    if (work->volume) {
        compare_node(work, step.node);
        compare_name(work, step.dir, step.name);
        compare_name(work, step.to_dir, step.to_name);
    }
    return result;
}

void workload_run(struct workload *work, unsigned steps)
{
    while (steps-- > 0)
        workload_step(work, chooser_next(&work->chooser, &work->model));
}

void workload_compare(struct workload *work)
{
    struct state found = {0};
    int err = state_read(work->volume, &found);
    workload_require(work, !err, "cannot read the volume: %s", error_text(err));
    const bool equal = state_digest(&found) == state_digest(&work->model);
    if (!equal)
        state_explain(&work->model, &found);
    workload_require(work, equal, "the volume differs from the model");
    state_free(&found);
    for (size_t inode = 0; inode < work->model.live.count; inode++)
        if (work->model.live.items[inode].is.links == 0)
            compare_node(work, inode);
}

static bool history_has(const struct workload *work, const struct state *state, size_t first,
                        size_t last)
{
    const uint64_t digest = state_digest(state);
    for (size_t i = first; i <= last && i < work->history.count; i++)
        if (work->history.items[i] == digest)
            return true;
    return false;
}

void workload_restart(struct workload *work)
{
    if (work->volume)
        volume_abandon(work->volume);
    adopt_image(work);
    workload_require(work, history_has(work, &work->model, work->durable, SIZE_MAX),
                     "after a kill the image holds a state that is not allowed");
    remember(work, true);
}

static void must_step(struct workload *work, struct step step, const char *name)
{
    snprintf(step.name, sizeof step.name, "%s", name);
    int err = workload_step(work, step);
    workload_require(work, !err, "a removal of kind %d failed: %s", step.kind, error_text(err));
}

static void remove_below(struct workload *work, uint64_t dir)
{
    const state_names *entries = &work->model.live.items[dir].entries;
    while (entries->count > 0) {
        const struct state_name entry = entries->items[0];
        const bool is_directory = S_ISDIR(work->model.live.items[entry.value].is.mode);
        remove_below(work, entry.value);
        must_step(work, (struct step){.kind = is_directory ? STEP_RMDIR : STEP_UNLINK, .dir = dir},
                  entry.text);
    }
}

void workload_remove_all(struct workload *work)
{
    const struct state *model = &work->model;
    while (model->snapshots.count > 0) {
        size_t i = random_below(&work->chooser.random, model->snapshots.count);
        must_step(work, (struct step){.kind = STEP_DELETE_SNAPSHOT},
                  model->snapshots.items[i].name);
    }
    for (size_t inode = 0; inode < model->live.count; inode++)
        if (model->live.items[inode].holds)
            must_step(work, (struct step){.kind = STEP_RELEASE, .node = inode}, "");
    remove_below(work, ROOT_INODE);
    const state_names *xattrs = &model->live.items[ROOT_INODE].xattrs;
    while (xattrs->count > 0)
        must_step(work, (struct step){.kind = STEP_REMOVEXATTR, .node = ROOT_INODE},
                  xattrs->items[0].text);
}

static void keep_first(void *context, const struct finding *finding)
{
    const char **problem = context;
    if (!*problem)
        *problem = finding_text(finding->kind);
}

const char *workload_judge(const struct workload *work, struct memdev *image, size_t first,
                           size_t last)
{
    struct volume *volume;
    struct error error;
    if (volume_open(&image->device, STORE_READ, PLENTY_OF_CACHE, &volume, &error) != 0)
        return "it cannot be opened";
    const char *problem = NULL;
    struct check_result result;
    MUST(check_volume(volume, &(struct check_options){.report = keep_first, .context = &problem},
                      &result));
    struct state found = {0};
    if (!problem && state_read(volume, &found) != 0)
        problem = "it cannot be read";
    if (!problem && !history_has(work, &found, first, last))
        problem = history_has(work, &found, 0, first) ? "it has lost what was reported durable"
                                                      : "it holds no prefix of the operations";
    state_free(&found);
    volume_abandon(volume);
    return problem;
}
