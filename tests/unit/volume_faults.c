/*
 * Fails each device call, and each allocation, of a workload in turn. The suite is linked with
 * --wrap for the allocating functions.
 */
#include "format/geometry.h"
#include "tests/support/judge.h"
#include "tests/support/rig.h"
#include "tests/support/setting.h"
#include "tests/support/tap.h"
#include "volume/volume.h"

#include <criterion/criterion.h>
#include <zstd.h>

#define STEPS 45U
#define ALLOCATIONS (1U << 16) /* in a mask of call kinds */

static struct {
    struct workload *work;
    unsigned targets;
    int error;
    uint64_t countdown; /* the call that takes it to 0 fails */
    bool in_device;
    bool must_not_write;
} fault;

static bool strikes(unsigned kind)
{
    return fault.work && fault.work->in_step && !fault.in_device && (fault.targets & kind) &&
           fault.countdown > 0 && --fault.countdown == 0;
}

#define WRAP(type, name, parameters, arguments)                                                    \
    type __real_##name parameters;                                                                 \
    type __wrap_##name parameters                                                                  \
    {                                                                                              \
        return strikes(ALLOCATIONS) ? NULL : __real_##name arguments;                              \
    }

// NOLINTBEGIN(bugprone-macro-parentheses)
WRAP(void *, malloc, (size_t size), (size))
WRAP(void *, calloc, (size_t count, size_t size), (count, size))
WRAP(void *, realloc, (void *old, size_t size), (old, size))
WRAP(ZSTD_CCtx *, ZSTD_createCCtx, (void), ())
WRAP(ZSTD_DCtx *, ZSTD_createDCtx, (void), ())
// NOLINTEND(bugprone-macro-parentheses)

/* A write that fails gets half way. */
static int intercept(void *context, const struct call *call)
{
    struct memdev *disk = context;
    const bool stores = call->kind == CALL_WRITE || call->kind == CALL_FLUSH;
    if (fault.must_not_write)
        workload_require(fault.work, call->kind == CALL_READ, "the image changed after a failure");
    const bool fails = strikes(1U << call->kind);
    struct call made = *call;
    made.size = fails ? round_down(call->size / 2, UNIT_BYTES) : call->size;
    fault.in_device = true;
    int err = !fails || call->kind == CALL_WRITE ? call_forward(&disk->device, &made) : 0;
    fault.in_device = false;
    fault.must_not_write |= fails && stores && fault.error != -ENOSPC;
    return fails ? fault.error : err;
}

static const struct mix mix = {.names = 35,
                               .contents = 30,
                               .attributes = 10,
                               .pins = 7,
                               .commits = 10,
                               .snapshots = 8,
                               .shares = 10,
                               .imports = 3,
                               .inodes = 16,
                               .write_bytes = CHUNK_BYTES + PAGE_BYTES};

/* Returns false once the workload has no such call left to fail. */
static bool fail_one_call(struct memdev *start, const struct workload_options *options,
                          uint64_t number, uint64_t *refused)
{
    struct memdev *disk = memdev_copy(start);
    struct tap tap;
    tap_init(&tap, &disk->device, intercept, disk);
    struct workload *work = workload_start(&tap.device, options);
    MUST(workload_step(work, (struct step){.kind = STEP_REOPEN})); /* for a cold cache */
    fault.work = work;
    fault.countdown = number;
    for (unsigned i = 0, left = 4; i < STEPS && work->volume && left > 0; i++) {
        workload_run(work, 1);
        left -= fault.countdown == 0;
    }
    const bool struck = fault.countdown == 0;
    fault.countdown = 0;

    if (work->volume) {
        workload_compare(work);
        const int failure = volume_store(work->volume)->failure;
        workload_require(work, failure || !fault.must_not_write, "a failed write went unnoticed");
        workload_require(work, workload_step(work, (struct step){.kind = STEP_SYNC}) == failure,
                         "a sync hid a failure, or made one up");
    }
    const char *problem = judge_image(work, disk, work->durable, SIZE_MAX);
    workload_require(work, !problem, "after failing call %ju, %s", (uintmax_t)number, problem);
    *refused += work->refused > 0;
    fault.work = NULL;
    fault.must_not_write = false;
    workload_end(work);
    memdev_free(disk);
    return struck;
}

static void fail_each(unsigned targets, int error, int reported)
{
    fault.targets = targets;
    fault.error = error;
    const uint64_t seeds = setting("MODEL_SEEDS", 2);
    uint64_t calls = 0, refused = 0;
    for (uint64_t seed = 1; seed <= seeds; seed++) {
        const struct workload_options options = {
            .seed = seed,
            .mix = mix,
            .settings = {.max_keys = seed % 2 ? 3 : 0, .zstd_level = seed % 2 ? 0 : 1},
            .cache_bytes = seed % 3 == 1 ? 1 : 0,
            .tolerated = reported,
            .keep_history = true};
        struct memdev *start = memdev_new();
        struct workload *work = workload_start(&start->device, &options);
        workload_run(work, 80);
        MUST(workload_step(work, (struct step){.kind = STEP_SETTLE}));
        workload_end(work);
        for (uint64_t number = 1; fail_one_call(start, &options, number, &refused); number++)
            calls++;
        memdev_free(start);
    }
    cr_log_info("%ju calls failed in turn, and %ju gave an error", (uintmax_t)calls,
                (uintmax_t)refused);
    cr_assert(calls > 10 && refused > 0);
}

Test(fault, each_failed_write_or_flush_leaves_the_last_commit)
{
    fail_each(1U << CALL_WRITE | 1U << CALL_FLUSH, -EIO, -EIO);
}

static bool superblock_written;

static int fail_last_flush(void *disk, const struct call *call)
{
    superblock_written |= call->kind == CALL_WRITE && call->offset <= super_offset(1);
    return call->kind == CALL_FLUSH && superblock_written && fault.error
               ? fault.error
               : call_forward(&((struct memdev *)disk)->device, call);
}

Test(fault, a_shorter_commit_that_is_shown_but_not_flushed_cuts_nothing_off)
{
    struct rig rig = rig_start((struct volume_settings){.format = 1});
    struct tap tap;
    MUST(volume_close(rig.volume));
    tap_init(&tap, &rig.disk->device, fail_last_flush, rig.disk);
    MUST(volume_open(&tap.device, STORE_BATCH, 4 * MIB, &rig.volume, &(struct error){""}));
    rig_write(&rig, "tail", 1, 8 * MIB);
    MUST(volume_sync(rig.volume));
    const uint64_t needed = get64(volume_store(rig.volume)->super.length) * UNIT_BYTES;
    MUST(namespace_unlink(rig.volume, ROOT_ID, "tail"));
    superblock_written = false;
    fault.error = -EIO;
    cr_assert_eq(volume_sync(rig.volume), -EIO);
    volume_abandon(rig.volume);
    cr_assert_geq(rig.disk->device.length, needed);
    memdev_free(rig.disk);
}

Test(fault, each_failed_read_leaves_no_operation_half_done)
{
    fail_each(1U << CALL_READ, -EIO, -EIO);
}

Test(fault, each_failed_reservation_punch_or_truncation_loses_nothing)
{
    fail_each(1U << CALL_RESERVE | 1U << CALL_DISCARD | 1U << CALL_SHORTEN, -EIO, -EIO);
}

Test(fault, an_error_of_the_host_is_not_taken_for_a_hole_or_a_missing_name)
{
    fail_each(1U << CALL_READ | 1U << CALL_WRITE | 1U << CALL_RESERVE, -ENOENT, -EREMOTEIO);
    fail_each(1U << CALL_READ, -ESTALE, -EREMOTEIO);
}

Test(fault, a_host_without_room_for_what_it_reserved_loses_nothing)
{
    fail_each(1U << CALL_WRITE | 1U << CALL_RESERVE, -ENOSPC, -ENOSPC);
}

Test(fault, each_failed_allocation_leaves_no_operation_half_done)
{
    fail_each(ALLOCATIONS, -ENOMEM, -ENOMEM);
}
