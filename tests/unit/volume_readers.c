/* Readers beside the writer, on a real file, since it is the host that keeps their locks. */
#include "history/snapshot.h"
#include "store/host.h"
#include "tests/support/random.h"
#include "tests/support/rig.h"
#include "tests/support/setting.h"
#include "tests/support/streams.h"
#include "tests/support/workload.h"
#include "volume/sprout.h"

#include <criterion/criterion.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

static char path[64];

/* Sets `path`. */
static struct device *new_file(void)
{
    struct device *device;
    const int fd = memfd_create("image", 0);
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    MUST(host_adopt(dup(fd), &device));
    return device;
}

static void create(struct volume_settings settings)
{
    struct volume *volume;
    MUST(volume_format(new_file(), &settings, MIB, &volume));
    MUST(volume_close(volume));
}

/* With no cache to speak of, so that every read shows what the file holds now. */
static struct volume *open_as(enum store_mode mode)
{
    struct volume *volume;
    struct error error;
    if (volume_open_path(path, mode, mode == STORE_READ ? 1 : MIB, &volume, &error) != 0) {
        fprintf(stderr, "%s\n", error.text);
        abort();
    }
    return volume;
}

static struct volume_info info_of(struct volume *volume)
{
    struct volume_info info;
    volume_info(volume, &info);
    return info;
}

static uint64_t digest_of(struct volume *volume)
{
    struct state state = {0};
    MUST(state_read(volume, &state));
    const uint64_t digest = state_digest(&state);
    state_free(&state);
    return digest;
}

struct reader {
    struct volume *volume;
    uint64_t digest;
};

static struct reader start_reader(void)
{
    struct volume *volume = open_as(STORE_READ);
    return (struct reader){volume, digest_of(volume)};
}

static void verify(const struct reader *reader)
{
    struct check_result result;
    REQUIRE(digest_of(reader->volume) == reader->digest);
    MUST(check_volume(reader->volume, &(struct check_options){0}, &result));
    REQUIRE(result.problems == 0);
}

static void end_reader(struct reader *reader)
{
    if (!reader->volume)
        return;
    verify(reader);
    volume_abandon(reader->volume);
    reader->volume = NULL;
}

/* ---- The model ---- */

static const struct mix churn = {.names = 350,
                                 .contents = 400,
                                 .attributes = 80,
                                 .pins = 30,
                                 .commits = 120,
                                 .snapshots = 25,
                                 .shares = 60,
                                 .imports = 10,
                                 .inodes = 30,
                                 .write_bytes = CHUNK_BYTES};

static int forward(void *below, const struct call *call)
{
    return call_forward(below, call);
}

static bool history_allows(const struct workload *work, uint64_t digest)
{
    for (size_t i = work->durable; i < work->history.count; i++)
        if (work->history.items[i] == digest)
            return true;
    return false;
}

/* An image with its writer and its readers. */
struct site {
    char path[sizeof path];
    struct device *file;
    struct tap tap;
    struct workload *work;
    struct reader readers[8];
    uint64_t random, most_held;
};

/* On the image that `path` names. */
static void site_start(struct site *site, struct workload_options options)
{
    *site = (struct site){.random = options.seed};
    memcpy(site->path, path, sizeof path);
    MUST(host_open(path, LOCK_TO_WRITE, &site->file, &(struct error){""}));
    tap_init(&site->tap, site->file, forward, site->file);
    options.mix = churn;
    options.keep_history = true;
    site->work = workload_start(&site->tap.device, &options);
}

static struct reader site_start_reader(struct site *site)
{
    memcpy(path, site->path, sizeof path);
    const struct reader reader = start_reader();
    workload_require(site->work, history_allows(site->work, reader.digest),
                     "a reader did not get the last commit");
    return reader;
}

static void site_run(struct site *site, size_t slots, unsigned kill_share)
{
    workload_run(site->work, 12);
    site->most_held = max_u64(site->most_held, info_of(site->work->volume).held_bytes);
    if (random_below(&site->random, kill_share) == 0)
        workload_restart(site->work);
    /* The first slots change hands seldom. */
    const size_t one = random_below(&site->random, slots);
    struct reader *reader = &site->readers[max_u64(one, random_below(&site->random, slots))];
    end_reader(reader);
    *reader = site_start_reader(site);
}

/* Returns how many steps found the image full. */
static uint64_t site_end(struct site *site)
{
    for (size_t slot = 0; slot < COUNT_OF(site->readers); slot++)
        end_reader(&site->readers[slot]);
    workload_compare(site->work);
    cr_assert_gt(site->most_held, 0);
    cr_assert_eq(info_of(site->work->volume).held_bytes, 0);
    const uint64_t refused = site->work->refused;
    workload_end(site->work);
    device_close(site->file);
    return refused;
}

static uint64_t run_model(struct workload_options options, size_t slots, unsigned kill_share)
{
    struct site site;
    create(options.settings);
    site_start(&site, options);
    for (unsigned round = 0; round < 100; round++)
        site_run(&site, slots, kill_share);
    return site_end(&site);
}

Test(readers, see_their_commit_while_the_writer_churns_and_is_killed)
{
    for (uint64_t seed = 0; seed < setting("MODEL_SEEDS", 1); seed++) {
        run_model((struct workload_options){.seed = seed, .settings.max_keys = 3}, 4, 8);
        run_model((struct workload_options){.seed = seed + 1000, .settings.zstd_level = 1}, 7, 20);
    }
}

Test(readers, see_their_commit_while_the_writer_fills_the_image)
{
    uint64_t refused = 0;
    for (uint64_t seed = 0; seed < setting("MODEL_SEEDS", 2); seed++)
        refused += run_model((struct workload_options){.seed = seed,
                                                       .settings.cap_bytes = 2 * MIB,
                                                       .settings.zstd_level = seed % 2,
                                                       .tolerated = -ENOSPC},
                             4, 10);
    cr_assert_gt(refused, 0);
}

/* Makes `path` a new branch of the site's live tree. */
static void create_branch(struct site *base)
{
    struct snapshot_record origin;
    struct volume *branch;
    MUST(workload_step(base->work, (struct step){.kind = STEP_SNAPSHOT, .name = "origin"}));
    struct volume *reader = site_start_reader(base).volume;
    MUST(snapshot_find_record(reader, "origin", &origin));
    MUST(branch_mark(volume_store(reader), base->path, origin.id));
    MUST(sprout_volume(new_file(), &volume_store(reader)->super, NULL, base->path, &origin, &branch,
                       &(struct error){""}));
    MUST(store_set_cap(volume_store(branch), 2 * MIB / UNIT_BYTES));
    MUST(volume_close(branch));
    volume_abandon(reader);
}

/* Whatever snapshots the reader's commit has, one after the other, into a new image. */
static void expect_backup(const struct reader *reader, uint64_t *streams)
{
    struct memdev *backup = empty_image((struct volume_settings){.hash_key = {1}});
    struct state state = {0};
    struct tape tape = {0};
    struct error error;
    MUST(state_read(reader->volume, &state));
    const struct state_snapshot *all = state.snapshots.items;
    for (size_t i = 0; i < state.snapshots.count; i++, ++*streams)
        tape_send(&tape, reader->volume, i ? all[i - 1].name : NULL, all[i].name);
    cr_assert_eq(tape_receive(&tape, &backup->device, &error), 0, "%s", error.text);
    const struct state expected = {all[state.snapshots.count - 1].tree, state.snapshots};
    cr_assert_eq(image_digest(backup), state_digest(&expected));
    ARRAY_FREE(&tape.bytes);
    state_free(&state);
    memdev_free(backup);
}

Test(readers, read_and_send_a_branch_and_its_base_while_both_are_written_filled_and_killed)
{
    uint64_t refused = 0, streams = 0, seeds = setting("MODEL_SEEDS", 1);
    for (uint64_t seed = 0; seed < seeds; seed++) {
        struct workload_options options = {
            .seed = seed,
            .settings = {.cap_bytes = 4 * MIB, .zstd_level = !(seed % 2)},
            .tolerated = -ENOSPC};
        struct site sites[2];
        create(options.settings);
        site_start(&sites[0], options);
        workload_run(sites[0].work, 150);
        create_branch(&sites[0]);
        options.seed += 1000;
        site_start(&sites[1], options);
        for (unsigned round = 1; round <= 120; round++) {
            struct site *site = &sites[round % 2];
            site_run(site, 3, 6);
            if (round % 15 == 0 && site->readers[1].volume)
                expect_backup(&site->readers[1], &streams);
        }
        refused += site_end(&sites[1]);
        refused += site_end(&sites[0]);
    }
    cr_assert(refused > 0 && streams > 8 * seeds, "%ju, %ju", (uintmax_t)refused,
              (uintmax_t)streams);
}

/* ---- Space ---- */

#define FILE_BYTES (2 * MIB)

static void rewrite(struct volume *writer, const char *name, uint64_t seed, uint64_t size)
{
    namespace_unlink(writer, ROOT_ID, name);
    REQUIRE(rig_write(&(struct rig){.volume = writer}, name, seed, size) == size);
    MUST(volume_settle(writer));
}

Test(readers, may_be_at_more_commits_than_there_are_holds)
{
    struct reader readers[2 * MAX_HOLDS];
    create((struct volume_settings){0});
    struct volume *writer = open_as(STORE_WRITE);
    for (unsigned i = 0; i < COUNT_OF(readers); i++) {
        rewrite(writer, numbered(i % 3).text, i, 40 * KIB);
        readers[i] = start_reader();
    }
    for (unsigned i = 0; i < COUNT_OF(readers); i++) {
        end_reader(&readers[i * 37 % COUNT_OF(readers)]);
        rewrite(writer, numbered(i % 3).text, i + 1000, 60 * KIB);
    }
    cr_assert_eq(info_of(writer).held_bytes, 0);
    MUST(volume_close(writer));
}

Test(readers, hold_only_what_their_commit_has_however_long_they_stay)
{
    create((struct volume_settings){0});
    struct volume *writer = open_as(STORE_WRITE);
    rewrite(writer, "file", 0, FILE_BYTES);
    struct reader reader = start_reader();
    for (uint64_t i = 1; i < 24; i++) {
        struct reader passing = start_reader();
        rewrite(writer, "file", i * GIB, FILE_BYTES);
        end_reader(&passing);
        if (i % 2 == 0) {
            volume_abandon(writer);
            writer = open_as(STORE_WRITE);
        }
        const struct volume_info info = info_of(writer);
        cr_assert_geq(info.held_bytes, FILE_BYTES);
        cr_assert_leq(info.held_bytes, info_of(reader.volume).length_bytes);
        cr_assert_lt(info.length_bytes, 4 * FILE_BYTES + MIB);
    }
    MUST(volume_close(writer));
    struct volume *onlooker = open_as(STORE_READ);
    cr_assert_geq(info_of(onlooker).held_bytes, FILE_BYTES);
    end_reader(&reader);
    cr_assert_eq(info_of(onlooker).held_bytes, 0);
    volume_abandon(onlooker);
}

Test(readers, leave_a_new_writer_the_free_space_that_they_do_not_need)
{
    create((struct volume_settings){.cap_bytes = 4 * FILE_BYTES});
    struct volume *writer = open_as(STORE_WRITE);
    rewrite(writer, "gap", 0, 3 * FILE_BYTES);
    rewrite(writer, "last", 1, MIB);
    rewrite(writer, "gap", 0, 0);
    struct reader reader = start_reader();
    rewrite(writer, "last", 1, 0);
    volume_abandon(writer);
    writer = open_as(STORE_WRITE);
    rewrite(writer, "new", 2, 2 * FILE_BYTES);
    end_reader(&reader);
    MUST(volume_close(writer));
}

Test(readers, are_safe_from_a_new_writer_without_the_fence_of_the_last)
{
    create((struct volume_settings){0});
    struct volume *writer = open_as(STORE_WRITE);
    rewrite(writer, "file", 0, FILE_BYTES);
    struct reader reader = start_reader();
    rewrite(writer, "file", 0, 0);
    MUST(device_write(volume_store(writer)->device, "torn", 4, FENCE_PAGE * PAGE_BYTES + 40));
    volume_abandon(writer);
    writer = open_as(STORE_WRITE);
    cr_assert_geq(info_of(writer).held_bytes, FILE_BYTES);
    rewrite(writer, "file", 1, FILE_BYTES);
    rewrite(writer, "file", 1, 0);
    end_reader(&reader);
    MUST(volume_settle(writer));
    rewrite(writer, "file", 1, 0);
    cr_assert_lt(info_of(writer).length_bytes, MIB);
    MUST(volume_close(writer));
}

Test(readers, keep_a_full_image_full_only_until_they_end)
{
    create((struct volume_settings){.cap_bytes = 2 * FILE_BYTES});
    struct rig rig = {.volume = open_as(STORE_WRITE)};
    const uint64_t room = rig_write(&rig, "old", 0, GIB);
    MUST(volume_sync(rig.volume));
    struct reader reader = start_reader();
    MUST(namespace_unlink(rig.volume, ROOT_ID, "old"));
    MUST(volume_settle(rig.volume));
    cr_assert_geq(info_of(rig.volume).held_bytes, room);
    cr_assert_lt(info_of(rig.volume).available_bytes, 256 * KIB);
    cr_assert_lt(rig_write(&rig, "refused", 1, GIB), 256 * KIB);
    cr_assert(strstr(store_hint(volume_store(rig.volume), -ENOSPC), "readers"));
    end_reader(&reader);
    cr_assert_gt(rig_write(&rig, "new", 2, GIB), room - 256 * KIB);
    MUST(volume_close(rig.volume));
}

Test(readers, keep_the_tail_through_a_batch_that_is_dropped)
{
    create((struct volume_settings){0});
    struct rig rig = {.volume = open_as(STORE_WRITE)};
    rewrite(rig.volume, "file", 0, 20 * MIB);
    struct reader reader = start_reader();
    rewrite(rig.volume, "file", 0, 0);
    rewrite(rig.volume, "file", 0, 0);
    volume_set_batch(rig.volume, true);
    for (uint64_t round = 1; round < 3; round++) {
        rig_write(&rig, "dropped", round * GIB, FILE_BYTES);
        MUST(volume_discard(rig.volume));
    }
    volume_abandon(rig.volume);
    end_reader(&reader);
}

/* ---- A writer in another process, killed at any instant ---- */

#define VERSIONS_BYTES (96 * KIB)

/* Every commit has in "a" and "b" the bytes of one seed, which is also their size. */
static void write_versions(uint64_t first)
{
    struct rig rig = {.volume = open_as(STORE_WRITE)};
    volume_set_batch(rig.volume, true);
    for (uint64_t version = first;; version++) {
        const uint64_t size = VERSIONS_BYTES + version % 9973;
        namespace_unlink(rig.volume, ROOT_ID, "a");
        namespace_unlink(rig.volume, ROOT_ID, "b");
        if (rig_write(&rig, "a", size, size) + rig_write(&rig, "b", size, size) < 2 * size)
            MUST(volume_discard(rig.volume));
        else
            MUST(version % 5 ? volume_sync(rig.volume) : volume_settle(rig.volume));
    }
}

/* Waits for a commit that is newer than `*sequence`. */
static struct reader start_later_reader(uint64_t *sequence)
{
    for (;; sched_yield()) {
        struct reader reader = start_reader();
        struct attr attr;
        const uint64_t found = get64(volume_store(reader.volume)->super.sequence);
        REQUIRE(volume_store(reader.volume)->health.damaged == 0);
        if (found > *sequence && namespace_lookup(reader.volume, ROOT_ID, "a", &attr) == 0) {
            const uint64_t size = (uint64_t)attr.stat.st_size;
            rig_expect(&(struct rig){.volume = reader.volume}, "a", size, size);
            rig_expect(&(struct rig){.volume = reader.volume}, "b", size, size);
            *sequence = found;
            return reader;
        }
        end_reader(&reader);
    }
}

Test(readers, see_whole_commits_of_a_process_that_is_killed_again_and_again, .timeout = 120)
{
    struct reader readers[5] = {0};
    uint64_t sequence = 0, random = 1;
    create((struct volume_settings){0});
    for (uint64_t life = 0; life < 20 * setting("MODEL_SEEDS", 1); life++) {
        const pid_t writer = fork();
        if (writer == 0) {
            alarm(120);
            for (size_t i = 0; i < COUNT_OF(readers); i++)
                if (readers[i].volume)
                    host_forget(volume_store(readers[i].volume)->device);
            write_versions(life * 1000);
        }
        for (unsigned turn = 0; turn < 4; turn++) {
            struct reader *reader = &readers[random_below(&random, COUNT_OF(readers))];
            end_reader(reader);
            *reader = start_later_reader(&sequence);
        }
        int status;
        kill(writer, SIGKILL);
        cr_assert(waitpid(writer, &status, 0) == writer && WTERMSIG(status) == SIGKILL);
    }
    for (size_t i = 0; i < COUNT_OF(readers); i++)
        end_reader(&readers[i]);
}
