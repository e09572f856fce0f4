/*
 * CRASH_IMAGES sets how many crash images the tests judge in all, at the least, and CRASH_SEED the
 * first seed.
 */
#include "tests/crash/replay.h"

#include "format/geometry.h"
#include "history/receive.h"
#include "history/snapshot.h"
#include "tests/support/rig.h"
#include "tests/support/setting.h"
#include "tests/support/streams.h"
#include "volume/upgrade.h"

#include <criterion/criterion.h>
#include <stdio.h>

#define DEFAULT_IMAGES (1250U * SCENARIOS)
#define SCENARIOS 18U /* the tests that call survives() */

/* What the workloads did, so that a test can show that it met what it is named for. */
struct tally {
    uint64_t done[STEP_KINDS], refused, overlapped, kills, discards, shortenings;
    uint64_t map_height_changes, watched;
};

static void add_up(struct tally *tally, const struct recording *recording)
{
    for (unsigned kind = 0; kind < STEP_KINDS; kind++)
        tally->done[kind] += recording->work->done[kind];
    tally->refused += recording->work->refused;
    tally->overlapped += recording->overlapped;
    tally->kills += recording->kills;
    unsigned height = 0;
    for (size_t i = 0; i < recording->events.count; i++) {
        const struct call *call = &recording->events.items[i].call;
        tally->discards += call->kind == CALL_DISCARD;
        tally->shortenings += call->kind == CALL_SHORTEN;
        if (call->kind == CALL_WRITE && call->offset <= super_offset(1)) {
            const struct disk_super *super = call->bytes;
            const unsigned now = map_height(div_up(get64(super->length), GROUP_UNITS));
            tally->map_height_changes += now != height;
            height = now;
        }
    }
}

/* Takes one seed after another until it has judged its share of the images. */
static struct tally survives(struct scenario scenario)
{
    const uint64_t share = div_up(setting("CRASH_IMAGES", DEFAULT_IMAGES), SCENARIOS);
    uint64_t images = 0, resumed = 0;
    struct tally tally = {0};
    for (scenario.workload.seed = setting("CRASH_SEED", 1); images < share;
         scenario.workload.seed++) {
        struct recording recording = record(&scenario);
        struct verdict verdict = replay(&recording);
        cr_assert_eq(verdict.bad, 0, "seed %ju, cut before event %zu: %s",
                     (uintmax_t)scenario.workload.seed, verdict.event, verdict.problem);
        cr_assert_gt(verdict.images, 0);
        images += verdict.images;
        resumed += verdict.resumed;
        tally.watched += verdict.watched;
        add_up(&tally, &recording);
        recording_free(&recording);
    }
    printf("%7ju crash images, %5ju of them worked on afterwards: %s\n", (uintmax_t)images,
           (uintmax_t)resumed, criterion_current_test->name);
    fflush(stdout);
    return tally;
}

static const struct mix names = {
    .names = 90, .contents = 4, .commits = 6, .inodes = 70, .write_bytes = 300};
static const struct mix large_files = {.names = 12,
                                       .contents = 75,
                                       .pins = 3,
                                       .commits = 10,
                                       .shares = 15,
                                       .imports = 2,
                                       .inodes = 8,
                                       .write_bytes = 2 * CHUNK_BYTES};
static const struct mix everything = {.names = 40,
                                      .contents = 35,
                                      .attributes = 8,
                                      .pins = 6,
                                      .commits = 9,
                                      .snapshots = 2,
                                      .shares = 10,
                                      .imports = 2,
                                      .inodes = 24,
                                      .write_bytes = 40000};
static const struct mix filling = {.names = 25,
                                   .contents = 60,
                                   .attributes = 3,
                                   .pins = 3,
                                   .commits = 7,
                                   .snapshots = 2,
                                   .shares = 10,
                                   .imports = 2,
                                   .inodes = 20,
                                   .write_bytes = CHUNK_BYTES};

Test(power_cut, splits_merges_and_renames_in_deep_trees)
{
    struct tally tally = survives((struct scenario){
        .workload = {.mix = names, .settings = {.max_keys = 3, .hash_bits = 5}}, .steps = 600});
    cr_assert(tally.done[STEP_RENAME] > 0 && tally.done[STEP_UNLINK] > 0);
}

Test(power_cut, commits_forced_by_a_small_cache)
{
    survives((struct scenario){.workload = {.mix = everything, .cache_bytes = 1}, .steps = 400});
}

Test(power_cut, a_branch)
{
    survives((struct scenario){
        .workload = {.mix = everything, .base_steps = 300, .settings.zstd_level = 1},
        .steps = 300});
}

Test(power_cut, overwrites_growth_and_shrinking)
{
    struct tally tally = survives((struct scenario){.workload.mix = large_files, .steps = 300});
    cr_assert(tally.discards > 0 && tally.shortenings > 0);
}

Test(power_cut, a_free_map_that_gains_and_loses_a_level)
{
    struct tally tally =
        survives((struct scenario){.workload = {.mix = filling, .tolerated = -ENOSPC},
                                   .steps = 300,
                                   .scattered = true,
                                   .overlap = true});
    cr_assert_gt(tally.map_height_changes, 4);
}

Test(power_cut, files_that_are_open_and_unlinked)
{
    const struct mix mix = {
        .names = 45, .contents = 25, .pins = 22, .commits = 8, .inodes = 10, .write_bytes = 20000};
    struct tally tally = survives((struct scenario){.workload.mix = mix, .steps = 400});
    cr_assert_gt(tally.done[STEP_UNPIN], 0);
}

Test(power_cut, compressed_files)
{
    survives((struct scenario){.workload = {.mix = large_files, .settings.zstd_level = 1},
                               .steps = 300});
}

Test(power_cut, snapshots_created_deleted_and_rolled_back)
{
    struct mix mix = everything;
    mix.snapshots = 8;
    mix.commits = 4;
    /* With so small a cache a deletion takes several commits. */
    struct tally tally = survives((struct scenario){
        .workload = {.mix = mix, .settings.max_keys = 4, .cache_bytes = 100 * KIB}, .steps = 300});
    cr_assert(tally.done[STEP_DELETE_SNAPSHOT] > 0 && tally.done[STEP_ROLLBACK] > 0);
}

Test(power_cut, an_image_at_its_cap)
{
    struct tally tally = survives((struct scenario){
        .workload = {.mix = filling, .settings.cap_bytes = MIB, .tolerated = -ENOSPC},
        .steps = 300,
        .overlap = true});
    cr_assert_gt(tally.refused, 0);
}

Test(power_cut, an_image_on_a_full_host)
{
    struct tally tally = survives((struct scenario){
        .workload = {.mix = filling, .settings.zstd_level = 1, .tolerated = -ENOSPC},
        .steps = 300,
        .host_bytes = MIB});
    cr_assert_gt(tally.refused, 0);
}

Test(power_cut, changes_made_while_a_commit_is_in_flight)
{
    struct tally tally = survives((struct scenario){
        .workload = {.mix = everything, .settings.max_keys = 5}, .steps = 700, .overlap = true});
    cr_assert_gt(tally.overlapped, 100);
}

Test(power_cut, after_a_kill_or_a_failed_flush_and_a_new_mount)
{
    struct tally tally = survives((struct scenario){
        .workload.mix = everything, .steps = 400, .overlap = true, .kills = true});
    cr_assert_gt(tally.kills, 10);
}

Test(power_cut, beside_readers_that_outlive_it)
{
    const struct tally tally = survives((struct scenario){
        .workload.mix = everything, .steps = 400, .overlap = true, .kills = true, .readers = true});
    cr_assert(tally.watched > 0 && tally.kills > 0);
}

Test(power_cut, beside_readers_of_a_branch_at_its_cap)
{
    const struct tally tally =
        survives((struct scenario){.workload = {.mix = filling,
                                                .base_steps = 60,
                                                .settings.cap_bytes = 2 * MIB,
                                                .tolerated = -ENOSPC},
                                   .steps = 300,
                                   .readers = true});
    cr_assert(tally.watched > 0 && tally.refused > 0);
}

static void add_fragmented_files(struct volume *volume)
{
    struct rig rig = {.volume = volume};
    const inode_id shared = rig_create(&rig, "shared");
    rig_fragment(volume, shared, 300);
    MUST(snapshot_create(volume, "old"));
    MUST(file_write(volume, shared, PAGE_BYTES, "own", 3, WRITE_NOW));
    rig_fragment(volume, rig_create(&rig, "own"), 300);
}

static void remove_fragmented_files(struct workload *work)
{
    MUST(workload_step(work,
                       (struct step){.kind = STEP_UNLINK, .dir = ROOT_INODE, .name = "shared"}));
    MUST(workload_step(work, (struct step){.kind = STEP_UNLINK, .dir = ROOT_INODE, .name = "own"}));
}

Test(power_cut, files_that_are_freed_in_several_commits)
{
    survives((struct scenario){
        .workload = {.mix = everything, .settings.max_keys = 20, .cache_bytes = 1},
        .prepare = add_fragmented_files,
        .script = remove_fragmented_files,
        .steps = 10});
}

static void scatter_free_space(struct volume *volume)
{
    struct rig rig = {.volume = volume};
    unsigned files = 0;
    while (rig_write(&rig, numbered(files).text, files, 1500) == 1500)
        files++;
    for (unsigned i = 1; i < files; i += 2)
        MUST(namespace_unlink(volume, ROOT_ID, numbered(i).text));
}

/* No gap holds a page, so these writes succeed only by moving other files. */
static void fill_the_gaps(struct workload *work)
{
    static const uint8_t bytes[CHUNK_BYTES] = {1};
    for (uint64_t at = 0; at < 2 * CHUNK_BYTES; at += CHUNK_BYTES)
        MUST(workload_step(work, (struct step){.kind = STEP_WRITE,
                                               .inode = ROOT_INODE + 1,
                                               .offset = at,
                                               .bytes = bytes,
                                               .size = sizeof bytes}));
}

Test(power_cut, free_space_that_is_being_gathered)
{
    survives((struct scenario){
        .workload = {.mix = filling, .settings.cap_bytes = 3 * MIB, .tolerated = -ENOSPC},
        .prepare = scatter_free_space,
        .script = fill_the_gaps,
        .steps = 40});
}

/* Each stream counts as one step. */
static void receive_streams(struct workload *work)
{
    struct workload_options options = work->options;
    options.mix.snapshots = 0;
    struct memdev *disk = memdev_new();
    struct workload *source = workload_start(&disk->device, &options);
    for (unsigned i = 0; i < 6; i++) {
        struct step step = {.kind = STEP_SNAPSHOT};
        struct tape tape = {0};
        struct receiver *receiver;
        struct error error;
        snprintf(step.name, sizeof step.name, "%s", numbered(i).text);
        workload_run(source, 60);
        MUST(workload_step(source, step));
        tape_send(&tape, source->volume, i ? numbered(i - 1).text : NULL, step.name);

        work->in_step = true;
        volume_set_batch(work->volume, true);
        MUST(receive_open(tape_reading(&tape), (struct observer){0}, &receiver, &error));
        MUST(receive_into(receiver, work->volume, &error));
        MUST(volume_sync(work->volume));
        volume_set_batch(work->volume, false);
        work->in_step = false;
        work->durable = work->history.count;
        MUST(ARRAY_PUSH(&work->history, state_digest(&source->model)));
        receive_close(receiver);
        ARRAY_FREE(&tape.bytes);
    }
    workload_end(source);
    memdev_free(disk);
    state_free(&work->model);
    MUST(state_read(work->volume, &work->model));
}

Test(power_cut, streams_that_are_being_received)
{
    survives((struct scenario){.workload = {.mix = everything,
                                            .settings = {.zstd_level = 1, .max_keys = 5},
                                            .cache_bytes = 1},
                               .script = receive_streams,
                               .steps = 10});
}

static void upgrade_midway(struct workload *work)
{
    workload_run(work, 30);
    MUST(workload_step(work, (struct step){.kind = STEP_SNAPSHOT, .name = "before"}));
    workload_run(work, 10);
    MUST(upgrade_volume(work->volume, &(struct error){""}));
}

Test(power_cut, an_upgrade_to_format_2)
{
    struct mix mix = everything;
    mix.snapshots = 15;
    mix.commits = 2;
    survives((struct scenario){.workload = {.mix = mix, .settings = {.format = 1, .max_keys = 3}},
                               .script = upgrade_midway,
                               .steps = 10});
}

static struct verdict with_sabotage(enum sabotage sabotage)
{
    struct recording recording = record(&(struct scenario){
        .workload = {.seed = 1, .mix = everything}, .steps = 200, .sabotage = sabotage});
    struct verdict verdict = replay(&recording);
    recording_free(&recording);
    printf("%7ju of %ju crash images are bad: %s\n", (uintmax_t)verdict.bad,
           (uintmax_t)verdict.images, criterion_current_test->name);
    fflush(stdout);
    return verdict;
}

Test(harness, catches_a_commit_without_its_first_flush)
{
    cr_assert_gt(with_sabotage(SABOTAGE_FIRST_FLUSH).bad, 0);
}

Test(harness, catches_a_commit_without_its_second_flush)
{
    cr_assert_gt(with_sabotage(SABOTAGE_SECOND_FLUSH).bad, 0);
}
