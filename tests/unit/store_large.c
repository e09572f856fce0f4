/* The free map of an image large enough for three levels. No data is written, to save memory. */
#include "base/size.h"
#include "format/geometry.h"
#include "store/txn.h"
#include "tests/support/memdev.h"
#include "tests/support/must.h"
#include "tests/support/tap.h"

#include <criterion/criterion.h>

#define CHUNK_UNITS (CHUNK_BYTES / UNIT_BYTES)

static struct memdev *disk;
static struct tap tap;
static struct store store;
static ARRAY(uint64_t) taken; /* addresses, in order */

static int reserve_by_length_alone(void *context, const struct call *call)
{
    (void)context;
    if (call->kind != CALL_RESERVE)
        return call_forward(&disk->device, call);
    disk->device.length = max_u64(disk->device.length, call->offset + call->size);
    return 0;
}

static void commit(void)
{
    MUST(store_commit(&store));
    cr_assert_lt(store.space.map.loaded, 300, "a commit unloads most of a large map");
    MUST(store_trim(&store));
}

static void reopen(void)
{
    struct error error;
    store_close(&store);
    store = (struct store){0};
    MUST(store_open(&store, &tap.device, STORE_WRITE, MIB, &error));
}

/* Each chunk is marked, and the total leaves room for nothing else. */
static void expect_map(void)
{
    cr_assert_eq(store.space.map.used, taken.count * CHUNK_UNITS);
    for (size_t i = 0; i < taken.count; i++)
        MUST(space_prepare_free(&store.space, taken.items[i], CHUNK_UNITS));
}

static void resize_to(uint64_t groups)
{
    const size_t chunks = groups * (GROUP_UNITS / CHUNK_UNITS - 1);
    MUST(txn_begin(&store, RESERVE_ALL));
    while (taken.count < chunks) {
        uint64_t addr;
        MUST(txn_take_data(&store, CHUNK_UNITS, &addr));
        REQUIRE(range_is_valid(addr, CHUNK_UNITS));
        MUST(ARRAY_PUSH(&taken, addr));
    }
    while (taken.count > chunks)
        MUST(txn_free_data(&store, taken.items[--taken.count], CHUNK_UNITS, 1));
    MUST(txn_end(&store, 0));
    commit();
    cr_assert_leq(disk->device.length, (groups + 1) * GROUP_UNITS * UNIT_BYTES);
}

Test(free_map, gains_and_loses_levels_as_the_image_grows_and_shrinks)
{
    static const struct {
        uint64_t groups;
        unsigned height;
        bool reopen;
    } stages[] = {{3, 0, true},     {12, 1, false},  {2, 0, false},   {300, 1, true},
                  {2030, 2, false}, {260, 1, false}, {2100, 2, true}, {2050, 2, true},
                  {5, 0, true},     {20, 1, true},   {0, 0, true}};
    disk = memdev_new();
    tap_init(&tap, &disk->device, reserve_by_length_alone, NULL);
    MUST(store_create(&store, &tap.device,
                      &(struct disk_super){.version = put32(1), .hash_bits = HASH_BITS}, MIB));
    for (size_t i = 0; i < COUNT_OF(stages); i++) {
        resize_to(stages[i].groups);
        cr_assert_eq(map_height(div_up(get64(store.super.length), GROUP_UNITS)), stages[i].height);
        if (stages[i].reopen)
            reopen();
        expect_map();
    }
    store_close(&store);
    ARRAY_FREE(&taken);
    memdev_free(disk);
}
