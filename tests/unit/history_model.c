/* Random histories, compacted and sent. MODEL_SEEDS sets how many seeds each test takes. */
#include "history/snapshot.h"
#include "tests/support/random.h"
#include "tests/support/rig.h"
#include "tests/support/setting.h"
#include "tests/support/streams.h"
#include "tests/support/workload.h"

#include <criterion/criterion.h>

static const struct mix everything = {.names = 400,
                                      .contents = 350,
                                      .attributes = 120,
                                      .pins = 60,
                                      .commits = 20,
                                      .snapshots = 10,
                                      .shares = 100,
                                      .imports = 10,
                                      .inodes = 60,
                                      .write_bytes = MAX_STEP_BYTES};
static const struct mix many_names = {.names = 950,
                                      .contents = 20,
                                      .attributes = 30,
                                      .pins = 10,
                                      .snapshots = 5,
                                      .imports = 3,
                                      .inodes = 500,
                                      .write_bytes = 200};
static const struct mix few_files = {.names = 20,
                                     .contents = 700,
                                     .commits = 20,
                                     .snapshots = 10,
                                     .shares = 300,
                                     .imports = 20,
                                     .inodes = 5,
                                     .write_bytes = MAX_STEP_BYTES};

static void for_each_kind_of_history(void (*run)(struct workload_options options))
{
    const struct workload_options kinds[] = {
        {.mix = everything},
        {.mix = everything, .settings = {.zstd_level = 1, .max_keys = 3}},
        {.mix = many_names, .settings = {.hash_bits = 4}},
        {.mix = many_names, .settings = {.zstd_level = 1, .max_keys = 4}},
        {.mix = few_files},
        {.mix = few_files, .settings.zstd_level = 1}};
    for (uint64_t seed = 0; seed < setting("MODEL_SEEDS", 1) * COUNT_OF(kinds); seed++) {
        struct workload_options options = kinds[seed % COUNT_OF(kinds)];
        options.seed = seed * 100;
        run(options);
    }
}

/* The copy is worked on in turn, so what a replay builds is also changed, deleted and rolled back.
 */
static void compacts(struct workload_options options)
{
    struct memdev *disk = memdev_new();
    for (unsigned round = 0; round < 4; round++, options.seed++) {
        struct workload *work = workload_start(&disk->device, &options);
        workload_run(work, 400);
        MUST(workload_step(work, (struct step){.kind = STEP_REOPEN}));
        const uint64_t expected = state_digest(&work->model);
        workload_end(work);
        cr_assert(checks_clean(disk), "seed %ju", (uintmax_t)options.seed);
        compact_in_memory(&disk);
        cr_assert_eq(image_digest(disk), expected, "seed %ju", (uintmax_t)options.seed);
    }
    memdev_free(disk);
}

Test(history_model, compacting_keeps_every_tree)
{
    for_each_kind_of_history(compacts);
}

static void compacts_format_1(struct workload_options options)
{
    options.settings.format = 1;
    compacts(options);
}

Test(history_model, compacting_keeps_every_tree_in_format_1)
{
    for_each_kind_of_history(compacts_format_1);
}

/* The target has other settings, and either side is compacted now and then, so the two store the
 * same trees in different ways. */
static void sends(struct workload_options options)
{
    const struct volume_settings settings = {
        .hash_key = {1}, .zstd_level = options.seed % 400 < 200, .max_keys = 5, .hash_bits = 6};
    struct memdev *source = memdev_new(), *target = empty_image(settings);
    struct step last = {0};
    uint64_t random = options.seed;
    options.mix.snapshots = 0;
    for (unsigned round = 0; round < 8; round++, options.seed++) {
        struct workload *work = workload_start(&source->device, &options);
        struct step step = {.kind = STEP_SNAPSHOT};
        struct tape tape = {0};
        struct error error;
        snprintf(step.name, sizeof step.name, "sent-%u", round);
        workload_run(work, round % 2 ? 30 : 350);
        MUST(workload_step(work, step));
        tape_send(&tape, work->volume, round ? last.name : NULL, step.name);
        cr_assert_eq(tape_receive(&tape, &target->device, &error), 0, "seed %ju: %s",
                     (uintmax_t)options.seed, error.text);
        cr_assert(checks_clean(target), "seed %ju", (uintmax_t)options.seed);
        cr_assert_eq(image_digest(target), state_digest(&work->model), "seed %ju",
                     (uintmax_t)options.seed);
        ARRAY_FREE(&tape.bytes);
        workload_end(work);
        last = step;
        if (random_below(&random, 3) == 0)
            compact_in_memory(random_below(&random, 2) ? &source : &target);
    }
    memdev_free(source);
    memdev_free(target);
}

Test(history_model, a_chain_of_streams_gives_the_same_trees)
{
    for_each_kind_of_history(sends);
}
