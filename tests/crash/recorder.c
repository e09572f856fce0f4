/*
 * A commit that overlaps other steps runs in a thread of its own, which stops before each write and
 * flush until it is told to go on. Only one thread runs at a time, so a seed replays exactly.
 */
#include "tests/crash/recorder.h"

#include "base/blocking.h"
#include "format/geometry.h"
#include "tests/support/must.h"
#include "tests/support/random.h"
#include "volume/volume.h"

#include <semaphore.h>

/* So a small image spreads over enough groups for its free map to gain and lose a level. */
#define SCATTERED_GROUPS 40U
#define GROUP_BYTES (GROUP_UNITS * UNIT_BYTES)
#define ROOM_PER_GROUP (192 * KIB)

struct recorder {
    const struct scenario *scenario;
    struct recording recording;
    struct memdev *disk;
    struct tap tap;
    uint64_t random;
    bool wrote_super; /* since the last flush */

    pthread_t thread;
    sem_t go, stopped;
    bool committing;
    size_t committing_state; /* in the history */
    enum call_kind next_call;
    int fate; /* what the commit's next call returns instead of running; 0 to run it */
    int result;
};

static _Thread_local bool is_committer;

static void log_call(struct recorder *recorder, const struct call *call, bool lost)
{
    const struct workload *work = recorder->recording.work;
    struct event event = {*call, work->durable, work->history.count - !work->in_step, lost};
    if (call->kind == CALL_WRITE) {
        event.call.bytes = malloc(call->size);
        REQUIRE(event.call.bytes);
        memcpy(event.call.bytes, call->bytes, call->size);
    }
    MUST(ARRAY_PUSH(&recorder->recording.events, event));
}

static bool is_left_out(struct recorder *recorder, const struct call *call)
{
    for (unsigned copy = 0; copy < SUPER_COPIES; copy++)
        recorder->wrote_super |= call->kind == CALL_WRITE && call->offset == super_offset(copy);
    if (call->kind != CALL_FLUSH)
        return false;
    enum sabotage which = recorder->wrote_super ? SABOTAGE_SECOND_FLUSH : SABOTAGE_FIRST_FLUSH;
    recorder->wrote_super = false;
    return recorder->scenario->sabotage == which;
}

static int intercept(void *context, const struct call *call)
{
    struct recorder *recorder = context;
    /* It reserves the spare superblock's page, and writes the fence, with the lock held. */
    if (is_committer && call->kind != CALL_READ && call->kind != CALL_RESERVE &&
        call->offset != FENCE_PAGE * PAGE_BYTES) {
        recorder->next_call = call->kind;
        sem_post(&recorder->stopped);
        sem_wait(&recorder->go);
        TRY(recorder->fate);
    }
    if (recorder->scenario->scattered && call->kind == CALL_SHORTEN)
        return 0;
    if (recorder->scenario->scattered && call->kind == CALL_RESERVE &&
        call->offset % GROUP_BYTES + call->size > ROOM_PER_GROUP)
        return -ENOSPC;
    TRY(call_forward(&recorder->disk->device, call));
    if (recorder->recording.work && call->kind != CALL_READ && !is_left_out(recorder, call))
        log_call(recorder, call, false);
    return 0;
}

static void *commit(void *context)
{
    struct recorder *recorder = context;
    is_committer = true;
    recorder->result = volume_sync(recorder->recording.work->volume);
    recorder->committing = false;
    sem_post(&recorder->stopped);
    return NULL;
}

static void await_committer(struct recorder *recorder)
{
    struct workload *work = recorder->recording.work;
    sem_wait(&recorder->stopped);
    if (recorder->committing)
        return;
    pthread_join(recorder->thread, NULL);
    workload_require(work, recorder->result == recorder->fate, "a commit gave %d",
                     recorder->result);
    if (recorder->result == 0)
        work->durable = recorder->committing_state;
}

static void start_commit(struct recorder *recorder)
{
    recorder->committing = true;
    recorder->committing_state = recorder->recording.work->history.count - 1;
    MUST(pthread_create(&recorder->thread, NULL, commit, recorder));
    await_committer(recorder);
}

static void advance_commit(struct recorder *recorder)
{
    sem_post(&recorder->go);
    await_committer(recorder);
}

static void finish_commit(void *context)
{
    struct recorder *recorder = context;
    while (recorder->committing)
        advance_commit(recorder);
}

/* The host's cache outlives the process, so the next one sees writes that may not be on the disk.
 * If a flush of theirs failed, they never will be. */
static void kill_commit(struct recorder *recorder)
{
    if (recorder->next_call == CALL_FLUSH && random_percent(&recorder->random, 50))
        log_call(recorder, &(struct call){.kind = CALL_FLUSH}, true);
    recorder->fate = -EIO;
    finish_commit(recorder);
    recorder->fate = 0;
    recorder->recording.kills++;
    workload_restart(recorder->recording.work);
}

/* Lingers most around the superblocks and the flushes. */
static void drive_commit(struct recorder *recorder)
{
    while (recorder->committing) {
        bool critical = recorder->next_call == CALL_FLUSH || recorder->wrote_super;
        if (recorder->scenario->kills && random_percent(&recorder->random, critical ? 10 : 1))
            kill_commit(recorder);
        else if (random_percent(&recorder->random, critical ? 40 : 85))
            advance_commit(recorder);
        else
            return;
    }
}

static void take_step(struct recorder *recorder)
{
    struct workload *work = recorder->recording.work;
    struct onlookers *onlookers = recorder->recording.onlookers;
    drive_commit(recorder);
    if (onlookers && !recorder->committing && random_percent(&recorder->random, 8))
        onlookers_change(onlookers, recorder->recording.events.count, &recorder->random);
    struct step step = chooser_next(&work->chooser, &work->model);
    if (step.kind == STEP_SETTLE && recorder->committing) {
        MUST(store_trim(volume_store(work->volume))); /* the timer's, during someone's fsync */
        return;
    }
    if (step_commits(&step))
        finish_commit(recorder);
    if (step.kind == STEP_SYNC && recorder->scenario->overlap) {
        start_commit(recorder);
        return;
    }
    recorder->recording.overlapped += recorder->committing;
    workload_step(work, step);
}

struct recording record(const struct scenario *scenario)
{
    struct recorder recorder = {
        .scenario = scenario, .disk = memdev_new(), .random = scenario->workload.seed};
    sem_init(&recorder.go, 0, 0);
    sem_init(&recorder.stopped, 0, 0);
    if (scenario->host_bytes)
        recorder.disk->host_bytes = scenario->host_bytes;
    if (scenario->scattered) {
        workload_end(workload_start(&recorder.disk->device, &scenario->workload));
        memdev_resize(recorder.disk, SCATTERED_GROUPS * GROUP_BYTES);
    }
    if (scenario->prepare) {
        struct workload *first = workload_start(&recorder.disk->device, &scenario->workload);
        scenario->prepare(first->volume);
        MUST(volume_settle(first->volume));
        workload_end(first);
    }
    if (scenario->readers) {
        REQUIRE(recorder.recording.onlookers = calloc(1, sizeof(struct onlookers)));
        onlookers_attend(recorder.recording.onlookers, recorder.disk);
    }
    tap_init(&recorder.tap, &recorder.disk->device, intercept, &recorder);
    struct workload_options options = scenario->workload;
    options.keep_history = true;
    struct workload *work = workload_start(&recorder.tap.device, &options);
    blocking_watch(finish_commit, &recorder);
    recorder.recording.work = work;
    recorder.recording.start = memdev_copy(recorder.disk);

    if (scenario->script)
        scenario->script(work);
    for (unsigned i = 0; i < scenario->steps; i++)
        take_step(&recorder);
    finish_commit(&recorder);
    workload_compare(work);
    log_call(&recorder, &(struct call){.kind = CALL_FLUSH}, false);
    workload_require(work, recorder.disk->unreserved_writes == 0,
                     "a write went to space that the host had not reserved");

    volume_abandon(work->volume);
    work->volume = NULL;
    blocking_watch(NULL, NULL);
    memdev_free(recorder.disk);
    sem_destroy(&recorder.go);
    sem_destroy(&recorder.stopped);
    return recorder.recording;
}

void recording_free(struct recording *recording)
{
    for (size_t i = 0; i < recording->events.count; i++)
        free(recording->events.items[i].call.bytes);
    ARRAY_FREE(&recording->events);
    memdev_free(recording->start);
    if (recording->onlookers)
        onlookers_free(recording->onlookers);
    free(recording->onlookers);
    workload_end(recording->work);
}
