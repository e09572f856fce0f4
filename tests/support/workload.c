#include "tests/support/workload.h"

#include "data/file.h"
#include "history/branch.h"
#include "history/snapshot.h"
#include "names/namespace.h"
#include "store/host.h"
#include "tests/support/must.h"
#include "tests/support/perform.h"
#include "tests/support/random.h"
#include "tests/support/tap.h"
#include "volume/sprout.h"

#include <stdarg.h>
#include <sys/mman.h>
#include <unistd.h>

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
    return volume_open(work->device, STORE_WRITE, work->options.cache_bytes, &work->volume, &error);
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

static int forward(void *below, const struct call *call)
{
    return call_forward(below, call);
}

/* The base goes on changing after the origin. Its file lasts until the next one is made. */
static void format_branch(struct workload *work)
{
    static int fd = -1;
    struct workload_options options = work->options;
    struct snapshot_record origin;
    struct device *file;
    struct error error;
    struct tap tap;
    char path[64];
    close(fd);
    fd = memfd_create("base", MFD_CLOEXEC);
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    MUST(host_adopt(dup(fd), &file));
    tap_init(&tap, file, forward, file);
    options.seed += 7777;
    options.base_steps = options.mix.snapshots = 0;
    options.settings.cap_bytes = 0;
    struct workload *base = workload_start(&tap.device, &options);
    workload_run(base, work->options.base_steps);
    MUST(workload_step(base, (struct step){.kind = STEP_SNAPSHOT, .name = "origin"}));
    workload_run(base, work->options.base_steps / 4);
    MUST(volume_settle(base->volume));
    MUST(snapshot_find_record(base->volume, "origin", &origin));
    MUST(sprout_volume(work->device, &volume_store(base->volume)->super, NULL, path, &origin,
                       &work->volume, &error));
    MUST(store_set_cap(volume_store(work->volume), work->options.settings.cap_bytes / UNIT_BYTES));
    MUST(volume_close(work->volume));
    workload_end(base);
    device_close(file);
}

struct workload *workload_start(struct device *device, const struct workload_options *options)
{
    struct workload *work = calloc(1, sizeof *work);
    REQUIRE(work);
    work->options = *options;
    if (options->cache_bytes == 0)
        work->options.cache_bytes = PLENTY_OF_CACHE;
    work->device = device;
    work->chooser.mix = options->mix;
    work->chooser.random = random_mix(options->seed);
    if (device->length == 0 && options->base_steps) {
        format_branch(work);
    } else if (device->length == 0) {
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

static int run_read(struct workload *work, const struct step *step)
{
    uint8_t found[MAX_STEP_BYTES], *expected = work->chooser.bytes;
    size_t done;
    TRY(file_read(work->volume, step->inode, step->offset, found, step->size, &done));
    const struct state_file *file = &work->model.live.items[step->inode];
    const uint64_t left = file->is.size - min_u64(file->is.size, step->offset);
    contents_get(file, step->offset, expected, step->size);
    workload_require(work, done == min_u64(step->size, left) && memcmp(found, expected, done) == 0,
                     "a read gave other bytes than were written");
    return 0;
}

static int run_rollback(struct workload *work, const char *name)
{
    for (size_t inode = 0; inode < work->model.live.count; inode++)
        if (work->model.live.items[inode].pins)
            volume_unpin(work->volume, inode, work->model.live.items[inode].pins);
    /* As a user would, who wants to keep the branches. */
    struct snapshot_info info;
    if (snapshot_find(work->volume, name, &info) == 0 &&
        branch_find_marked(work->volume, info.id, &info) == 0)
        return ERR_BRANCHED;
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
    switch (step->kind) {
    case STEP_READ:
        return run_read(work, step);
    case STEP_UNPIN:
        return volume_unpin(work->volume, step->inode, work->model.live.items[step->inode].pins);
    case STEP_ROLLBACK:
        return run_rollback(work, step->name);
    case STEP_REOPEN:
        return run_reopen(work);
    default:
        return step_perform(work->volume, step);
    }
}

/* Some steps can take effect and then fail to free or to commit. */
static bool took_effect(struct workload *work, struct step *step)
{
    struct snapshot_info info;
    struct attr attr;
    if (step->kind == STEP_IMPORT) { /* a volume that has turned read-only cannot drop a batch */
        MUST(attr_get(work->volume, step->inode, &attr));
        step->size = attr.stat.st_size - min_u64(attr.stat.st_size, step->offset);
        return step->size > 0;
    }
    if (step->kind == STEP_SNAPSHOT || step->kind == STEP_DELETE_SNAPSHOT)
        return (snapshot_find(work->volume, step->name, &info) == 0) !=
               (model_snapshot(&work->model, step->name) != NULL);
    return step->kind == STEP_UNPIN;
}

static void compare_file(struct workload *work, uint64_t inode)
{
    if (inode >= work->model.live.count || !work->model.live.items[inode].is.mode)
        return;
    struct state_file found = {0};
    int err = state_file_read(work->volume, inode, &found);
    workload_require(work, !err, "cannot read inode %ju: %s", (uintmax_t)inode, error_text(err));
    workload_require(work,
                     state_file_digest(&found) == state_file_digest(&work->model.live.items[inode]),
                     "inode %ju differs from the model", (uintmax_t)inode);
    state_file_clear(&found);
}

static void compare_name(struct workload *work, uint64_t dir, const char *name)
{
    if (!dir || !S_ISDIR(work->model.live.items[dir].is.mode))
        return;
    const struct state_name *entry = names_find(&work->model.live.items[dir].entries, name);
    struct attr attr;
    int err = namespace_lookup(work->volume, dir, name, &attr);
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
        model_unpin_all(&work->model);

    const bool read_only = result == -EROFS && work->volume && volume_store(work->volume)->failure;
    if (result == ERR_ORIGIN) {
        workload_require(work, strcmp(step.name, "origin") == 0, "another snapshot had to stay");
    } else if (result == ERR_BRANCHED) {
        workload_require(work, step.kind == STEP_ROLLBACK || strcmp(step.name, "origin") == 0,
                         "another snapshot had branches");
    } else if (work->options.tolerated && (result == work->options.tolerated || read_only)) {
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
        compare_file(work, step.inode);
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
            compare_file(work, inode);
}

bool workload_was_in(const struct workload *work, const struct state *state, size_t first,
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
    workload_require(work, workload_was_in(work, &work->model, work->durable, SIZE_MAX),
                     "after a kill the image holds a state that is not allowed");
    remember(work, true);
}
