/*
 * Nobody waits for somebody else's work. A device that stops in a call stands for a slow one; what
 * would wait for it here hangs, and the suite's time limit fails the test.
 */
#include "base/blocking.h"
#include "base/clock.h"
#include "history/snapshot.h"
#include "tests/support/random.h"
#include "tests/support/rig.h"
#include "tests/support/workload.h"
#include "volume/background.h"

#include <criterion/criterion.h>
#include <semaphore.h>

TestSuite(waits, .timeout = 600);

/* ---- A reader in the middle of every device call ---- */

static struct {
    struct workload *work;
    bool reading;
    ARRAY(uint64_t) digests; /* of what it saw during this step */
    uint64_t within_txn;
} intruder;

static int read_everything(void *below, const struct call *call)
{
    struct workload *work = intruder.work;
    if (work && work->in_step && work->volume && !intruder.reading) {
        struct state seen = {0};
        intruder.reading = true;
        intruder.within_txn += store_hides_txn(volume_store(work->volume));
        MUST(state_read(work->volume, &seen));
        MUST(ARRAY_PUSH(&intruder.digests, state_digest(&seen)));
        state_free(&seen);
        intruder.reading = false;
    }
    return call_forward(below, call);
}

static void read_during_every_call(struct workload_options options)
{
    options.mix = (struct mix){.names = 35,
                               .contents = 35,
                               .attributes = 10,
                               .pins = 5,
                               .commits = 10,
                               .snapshots = 3,
                               .inodes = 12,
                               .write_bytes = CHUNK_BYTES + PAGE_BYTES};
    struct memdev *disk = memdev_new();
    struct tap tap;
    tap_init(&tap, &disk->device, read_everything, &disk->device);
    struct workload *work = workload_start(&tap.device, &options);
    for (unsigned i = 0; i < 250; i++) {
        const struct step step = chooser_next(&work->chooser, &work->model);
        const uint64_t before = state_digest(&work->model);
        intruder.work = step.kind == STEP_REOPEN ? NULL : work;
        workload_step(work, step);
        for (const uint64_t after = state_digest(&work->model); intruder.digests.count > 0;) {
            const uint64_t seen = intruder.digests.items[--intruder.digests.count];
            workload_require(work, seen == before || seen == after, "a reader saw half a step");
        }
    }
    intruder.work = NULL;
    workload_compare(work);
    workload_end(work);
    memdev_free(disk);
    ARRAY_FREE(&intruder.digests);
}

Test(waits, during_any_device_call_a_reader_gets_in_and_sees_whole_operations)
{
    read_during_every_call((struct workload_options){.seed = 1});
    read_during_every_call((struct workload_options){
        .seed = 2, .settings = {.max_keys = 3, .zstd_level = 1}, .cache_bytes = 1});
    cr_assert_gt(intruder.within_txn, 200);
}

/* ---- A writer in the middle of every read ---- */

static struct {
    struct rig *rig;
    inode_id file;
    uint32_t version;
    unsigned turns;
    bool writing;
} overtaker;

static void put_version(uint32_t version)
{
    uint32_t words[3 * PAGE_BYTES / sizeof(uint32_t)];
    for (size_t i = 0; i < COUNT_OF(words); i++)
        words[i] = version;
    MUST(file_write(overtaker.rig->volume, overtaker.file, 0, words, sizeof words, WRITE_NOW));
    MUST(volume_sync(overtaker.rig->volume));
}

/* Twice, so that the second write lands where the reader is about to read. */
static int overwrite_first(void *below, const struct call *call)
{
    struct rig *rig = overtaker.rig;
    if (rig && !overtaker.writing && !volume_store(rig->volume)->latch.writer_out) {
        overtaker.writing = true;
        overtaker.turns++;
        put_version(++overtaker.version);
        put_version(++overtaker.version);
        overtaker.writing = false;
    }
    return call_forward(below, call);
}

Test(waits, a_read_that_is_overtaken_again_and_again_ends_with_one_whole_version)
{
    struct rig rig = rig_start((struct volume_settings){0});
    struct tap tap;
    rig_write(&rig, "file", 1, 3 * PAGE_BYTES);
    rig_tap(&rig, &tap, MIB, overwrite_first);
    overtaker.file = ROOT_INODE + 1;
    overtaker.rig = &rig;
    uint32_t words[3 * PAGE_BYTES / sizeof(uint32_t)];
    size_t done;
    cr_assert_eq(file_read(rig.volume, overtaker.file, 0, words, sizeof words, &done), 0);
    overtaker.rig = NULL;
    cr_assert_gt(overtaker.turns, 1);
    cr_assert(done == sizeof words && words[0] > 0 && words[0] == words[COUNT_OF(words) - 1]);
    rig_end(&rig);
}

Test(waits, a_damaged_file_gives_its_error_however_often_the_read_is_overtaken)
{
    struct rig rig = rig_start((struct volume_settings){0});
    struct tap tap;
    rig_write(&rig, "damaged", 1, PAGE_BYTES);
    MUST(volume_sync(rig.volume));
    const uint64_t place = sample_find(rig.disk, 0, 0).addr * UNIT_BYTES;
    overtaker.file = rig_create(&rig, "busy");
    rig_tap(&rig, &tap, MIB, overwrite_first);
    memdev_flip(rig.disk, place);
    overtaker.rig = &rig;
    size_t done;
    cr_assert_eq(file_read(rig.volume, ROOT_INODE + 1, 0, &(char){0}, 1, &done), ERR_CHECKSUM);
    overtaker.rig = NULL;
    memdev_flip(rig.disk, place);
    rig_end(&rig);
}

/* ---- A device that stops when told to ---- */

static struct {
    atomic_int stop_at; /* a call kind, or -1 */
    sem_t stopped, go, flushed, announced;
    atomic_uint flushes;
} gate = {.stop_at = -1};

static int stop_once(void *below, const struct call *call)
{
    int kind = (int)call->kind;
    if (atomic_compare_exchange_strong(&gate.stop_at, &kind, -1)) {
        sem_post(&gate.stopped);
        sem_wait(&gate.go);
    }
    int err = call_forward(below, call);
    if (call->kind == CALL_FLUSH) {
        gate.flushes++;
        sem_post(&gate.flushed);
    }
    return err;
}

static void start_gate(struct rig *rig, struct tap *tap)
{
    sem_t *const all[] = {&gate.stopped, &gate.go, &gate.flushed, &gate.announced};
    for (size_t i = 0; i < COUNT_OF(all); i++)
        MUST(sem_init(all[i], 0, 0));
    rig_tap(rig, tap, MIB, stop_once);
    for (; gate.flushes > 0; gate.flushes--)
        sem_wait(&gate.flushed);
}

static void await_commit(void)
{
    sem_wait(&gate.flushed);
    sem_wait(&gate.flushed);
}

static void on_blocking(void *first)
{
    if (*(bool *)first)
        sem_post(&gate.announced);
    *(bool *)first = false;
}

static void *write_and_sync(void *rig)
{
    static atomic_uint next;
    bool first = true;
    rig_write(rig, numbered(next++).text, 1, 100);
    blocking_watch(on_blocking, &first);
    MUST(volume_sync(((struct rig *)rig)->volume));
    return NULL;
}

Test(waits, all_who_sync_during_a_slow_commit_share_the_next)
{
    struct rig rig = rig_start((struct volume_settings){0});
    struct tap tap;
    pthread_t threads[32];
    rig_write(&rig, "bystander", 1, PAGE_BYTES);
    start_gate(&rig, &tap);
    gate.stop_at = CALL_FLUSH;
    for (size_t i = 0; i < COUNT_OF(threads); i++) {
        MUST(pthread_create(&threads[i], NULL, write_and_sync, &rig));
        sem_wait(&gate.announced);
        if (i == 0)
            sem_wait(&gate.stopped);
    }
    rig_expect(&rig, "bystander", 1, PAGE_BYTES);
    sem_post(&gate.go);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        MUST(pthread_join(threads[i], NULL));
    cr_assert_eq(gate.flushes, 2 * 2);
    rig_end(&rig);
}

static void *write_slowly(void *rig)
{
    rig_write(rig, "slow", 1, PAGE_BYTES);
    return NULL;
}

static void *write_second(void *rig)
{
    bool first = true;
    blocking_watch(on_blocking, &first);
    rig_write(rig, "second", 1, PAGE_BYTES);
    return NULL;
}

/* In a mount, that is what makes another thread serve the readers. */
Test(waits, a_writer_behind_a_slow_one_says_that_it_waits)
{
    struct rig rig = rig_start((struct volume_settings){0});
    struct tap tap;
    pthread_t slow, second;
    struct attr attr;
    start_gate(&rig, &tap);
    gate.stop_at = CALL_WRITE;
    MUST(pthread_create(&slow, NULL, write_slowly, &rig));
    sem_wait(&gate.stopped);
    MUST(pthread_create(&second, NULL, write_second, &rig));
    sem_wait(&gate.announced);
    cr_assert(namespace_lookup(rig.volume, ROOT_ID, "slow", &attr) == 0 && attr.stat.st_size == 0);
    cr_assert_eq(namespace_lookup(rig.volume, ROOT_ID, "second", &attr), -ENOENT);
    sem_post(&gate.go);
    MUST(pthread_join(slow, NULL));
    MUST(pthread_join(second, NULL));
    rig_expect(&rig, "second", 1, PAGE_BYTES);
    rig_end(&rig);
}

static void *unlink_slowly(void *rig)
{
    MUST(namespace_unlink(((struct rig *)rig)->volume, ROOT_ID, "file"));
    return NULL;
}

static void *take_snapshot(void *rig)
{
    bool first = true;
    blocking_watch(on_blocking, &first);
    MUST(snapshot_create(((struct rig *)rig)->volume, "after"));
    return NULL;
}

Test(waits, a_snapshot_does_not_keep_a_file_that_is_being_freed)
{
    struct rig rig = rig_start((struct volume_settings){0});
    struct tap tap;
    pthread_t remover, snapshotter;
    const inode_id file = rig_create(&rig, "file");
    rig_fragment(rig.volume, file, 20000);
    start_gate(&rig, &tap);
    /* With these in the cache, the first read comes after the name has gone. */
    rig_create(&rig, "other");
    gate.stop_at = CALL_READ;
    MUST(pthread_create(&remover, NULL, unlink_slowly, &rig));
    sem_wait(&gate.stopped);
    MUST(pthread_create(&snapshotter, NULL, take_snapshot, &rig));
    sem_wait(&gate.announced);
    sem_post(&gate.go);
    MUST(pthread_join(remover, NULL));
    MUST(pthread_join(snapshotter, NULL));
    cr_assert_lt(used_bytes(rig.volume), 64 * KIB);
    rig_end(&rig);
}

Test(waits, forgetting_a_file_that_has_a_name_waits_for_no_writer)
{
    struct rig rig = rig_start((struct volume_settings){0});
    struct tap tap;
    pthread_t slow;
    const inode_id file = rig_create(&rig, "file");
    start_gate(&rig, &tap);
    volume_pin(rig.volume, file);
    gate.stop_at = CALL_WRITE;
    MUST(pthread_create(&slow, NULL, write_slowly, &rig));
    sem_wait(&gate.stopped);
    cr_assert_eq(volume_unpin(rig.volume, file, 1), 0);
    sem_post(&gate.go);
    MUST(pthread_join(slow, NULL));
    rig_end(&rig);
}

Test(waits, a_commit_comes_when_changes_pause)
{
    struct rig rig = rig_start((struct volume_settings){0});
    struct tap tap;
    start_gate(&rig, &tap);
    MUST(
        background_start(rig.volume, &(struct background_policy){.commit_ns = 86400 * NS_PER_SECOND,
                                                                 .idle_ns = NS_PER_MS}));
    const inode_id file = rig_create(&rig, "file");
    await_commit();
    volume_abandon(rig.volume);
    rig.volume = sample_open(rig.disk, STORE_WRITE);
    cr_assert_eq(attr_get(rig.volume, file, &(struct attr){0}), 0);
    rig_end(&rig);
}

Test(waits, commits_and_writers_go_on_while_the_rewriter_is_stuck_and_it_undoes_no_write)
{
    struct rig rig = rig_start((struct volume_settings){.zstd_level = 1});
    struct tap tap;
    uint8_t old[8 * PAGE_BYTES], found[sizeof old];
    random_fill(1, 16, old, sizeof old);
    start_gate(&rig, &tap);
    const inode_id file = rig_create(&rig, "file");
    MUST(file_write(rig.volume, file, 0, old, sizeof old, WRITE_NOW));
    gate.stop_at = CALL_READ;
    MUST(background_start(rig.volume, &(struct background_policy){.commit_ns = NS_PER_MS}));
    sem_wait(&gate.stopped);
    await_commit();

    memset(old + PAGE_BYTES, 'x', PAGE_BYTES);
    MUST(file_write(rig.volume, file, PAGE_BYTES, old + PAGE_BYTES, PAGE_BYTES, WRITE_NOW));
    await_commit();
    sem_post(&gate.go);
    rig_reopen(&rig);
    size_t done;
    MUST(file_read(rig.volume, file, 0, found, sizeof found, &done));
    cr_assert(done == sizeof old && memcmp(found, old, done) == 0);
    cr_assert_lt(held_bytes(rig.volume, file), sizeof old / 2);
    rig_end(&rig);
}
