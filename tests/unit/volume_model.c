/* Random operations against the model. MODEL_SEEDS sets how many seeds each test takes. */
#include "tests/support/random.h"
#include "tests/support/rig.h"
#include "tests/support/setting.h"
#include "tests/support/workload.h"

#include <criterion/criterion.h>

static const struct mix everything = {.names = 400,
                                      .contents = 350,
                                      .attributes = 120,
                                      .pins = 60,
                                      .commits = 40,
                                      .snapshots = 20,
                                      .shares = 80,
                                      .imports = 8,
                                      .inodes = 60,
                                      .write_bytes = MAX_STEP_BYTES};
static const struct mix many_names = {.names = 950,
                                      .contents = 20,
                                      .attributes = 30,
                                      .pins = 10,
                                      .commits = 8,
                                      .snapshots = 2,
                                      .imports = 3,
                                      .inodes = 700,
                                      .write_bytes = 200};
static const struct mix few_files = {.names = 20,
                                     .contents = 950,
                                     .pins = 5,
                                     .commits = 20,
                                     .snapshots = 5,
                                     .shares = 150,
                                     .imports = 10,
                                     .inodes = 5,
                                     .write_bytes = MAX_STEP_BYTES};

static void reopen_and_check(struct workload *work, struct memdev *disk)
{
    workload_compare(work);
    workload_require(work, workload_step(work, (struct step){.kind = STEP_REOPEN}) == 0,
                     "cannot reopen");
    workload_compare(work);
    workload_require(work, checks_clean(disk), "the checker found problems");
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

/* Deletes all snapshots, in random order, and all files. None of that may fail. */
static void remove_all(struct workload *work)
{
    const struct state *model = &work->model;
    const size_t kept = work->options.base_steps > 0;
    while (model->snapshots.count > kept) {
        size_t i = kept + random_below(&work->chooser.random, model->snapshots.count - kept);
        must_step(work, (struct step){.kind = STEP_DELETE_SNAPSHOT},
                  model->snapshots.items[i].name);
    }
    for (size_t inode = 0; inode < model->live.count; inode++)
        if (model->live.items[inode].pins)
            must_step(work, (struct step){.kind = STEP_UNPIN, .inode = inode}, "");
    remove_below(work, ROOT_INODE);
    const state_names *xattrs = &model->live.items[ROOT_INODE].xattrs;
    while (xattrs->count > 0)
        must_step(work, (struct step){.kind = STEP_REMOVEXATTR, .inode = ROOT_INODE},
                  xattrs->items[0].text);
}

/* Returns the kinds of step that succeeded, as a mask. */
static unsigned run_one_history(const struct workload_options *options, unsigned steps)
{
    struct memdev *disk = memdev_new();
    struct workload *work = workload_start(&disk->device, options);
    /* A branch that is rolled back has only the two copies of its list of snapshots. */
    const uint64_t empty = options->base_steps ? 2 * PAGE_BYTES : used_bytes(work->volume);
    for (unsigned part = 0; part < 4; part++) {
        workload_run(work, steps / 4);
        reopen_and_check(work, disk);
    }
    unsigned kinds = 0;
    for (unsigned kind = 0; kind < STEP_KINDS; kind++)
        kinds |= (work->done[kind] > 0) << kind;

    remove_all(work);
    if (options->base_steps)
        must_step(work, (struct step){.kind = STEP_ROLLBACK}, "origin");
    cr_assert_eq(used_bytes(work->volume), empty, "seed %ju leaks space", (uintmax_t)options->seed);
    reopen_and_check(work, disk);
    cr_assert_eq(disk->unreserved_writes, 0);
    workload_end(work);
    memdev_free(disk);
    return kinds;
}

static unsigned agrees(struct workload_options options, unsigned steps)
{
    const uint64_t seeds = setting("MODEL_SEEDS", 2);
    unsigned kinds = 0;
    for (uint64_t i = 0; i < seeds; i++) {
        options.seed = i * 100 + options.settings.max_keys;
        kinds |= run_one_history(&options, steps);
    }
    return kinds;
}

static void agrees_at_cap(unsigned max_keys)
{
    unsigned kinds =
        agrees((struct workload_options){.mix = everything, .settings.max_keys = max_keys}, 3000);
    cr_assert_eq(kinds, (1U << STEP_UPGRADE) - 1, "some kind of step never succeeded");
    agrees((struct workload_options){.mix = many_names, .settings.max_keys = max_keys}, 4000);
}

Test(model, agrees_at_cap_3)
{
    agrees_at_cap(3);
}

Test(model, agrees_at_cap_4)
{
    agrees_at_cap(4);
}

Test(model, agrees_at_cap_5)
{
    agrees_at_cap(5);
}

Test(model, agrees_without_a_cap)
{
    agrees_at_cap(0);
}

Test(model, agrees_when_most_hashes_collide)
{
    agrees((struct workload_options){.mix = many_names, .settings.hash_bits = 2}, 3000);
}

Test(model, agrees_with_the_smallest_cache)
{
    agrees((struct workload_options){.mix = everything, .settings.max_keys = 3, .cache_bytes = 1},
           2000);
}

Test(model, agrees_on_fragmented_files)
{
    agrees((struct workload_options){.mix = few_files}, 2000);
}

Test(model, agrees_on_compressed_files)
{
    agrees((struct workload_options){.mix = few_files, .settings.zstd_level = 1}, 1200);
    agrees((struct workload_options){.mix = everything, .settings.zstd_level = 3}, 2000);
}

Test(model, agrees_in_format_1)
{
    agrees((struct workload_options){.mix = everything, .settings = {.format = 1, .zstd_level = 1}},
           2000);
}

Test(model, agrees_on_an_image_that_is_mostly_full)
{
    struct workload_options options = {
        .mix = everything, .settings.cap_bytes = 2 * MIB, .tolerated = -ENOSPC};
    agrees(options, 3000);
    options.settings = (struct volume_settings){.cap_bytes = MIB, .max_keys = 3, .zstd_level = 1};
    agrees(options, 3000);
}

Test(model, agrees_on_a_branch)
{
    struct workload_options options = {
        .mix = everything, .base_steps = 600, .settings.max_keys = 3};
    agrees(options, 1000);
    options.settings = (struct volume_settings){.cap_bytes = 2 * MIB, .zstd_level = 1};
    options.tolerated = -ENOSPC;
    agrees(options, 1000);
}
