/* The section "Choosing a superblock". */
#include "reader.h"

#include <string.h>
#include <unistd.h>
#include <xxhash.h>

enum {
    FEATURE_BRANCH = 1,
    SPARE_STEP = 65536,
    SPARE_TRIES = 32
};

static bool super_whole(const uint8_t *super)
{
    return memcmp(super, "btreefs\n", 8) == 0 &&
           u64_at(super + 8) == XXH3_64bits(super + 16, SUPER_SIZE - 16);
}

static bool roots_sound(const uint8_t *super)
{
    static const size_t others[] = {232, 256, 456, 480};
    const struct holder holder = {.birth = u64_at(super + 72)};
    const uint8_t *live = super + 176;

    for (size_t i = 0; i < (u32_at(super + 16) == 1 ? 2 : 4); i++)
        if (!pointer_sound(super + others[i], holder) || u64_at(super + others[i]) >= MAX_UNITS)
            return false;
    return branch_sound(live, holder) && live[52] <= 4 &&
           u32_at(live + 24) <= table_span(live[52]) &&
           (!(u64_at(live) & IN_BASE) || u32_at(super + 28) & FEATURE_BRANCH);
}

static bool super_within_limits(const uint8_t *super)
{
    uint64_t generation = u64_at(super + 72), length = u64_at(super + 80), cap = u64_at(super + 88);
    unsigned max_keys = u16_at(super + 104), hash_bits = super[106];

    if (u32_at(super + 16) == 0 || u64_at(super + 64) >= MAX_COUNTER ||
        u64_at(super + 280) >= MAX_COUNTER)
        return false;
    if (generation == 0 || generation >= MAX_COUNTER || u64_at(super + 304) > generation)
        return false;
    if (length < 144 || length > MAX_UNITS || u64_at(super + 448) > length ||
        (cap && (cap < length || cap > MAX_UNITS)))
        return false;
    if (max_keys == 1 || max_keys == 2 || hash_bits == 0 || hash_bits > 47 || super[107] > 19 ||
        super[112 + 63] != 0)
        return false;
    for (const uint8_t *entry = super + 320; entry < super + 448; entry += 16)
        if (u32_at(entry + 8) > GROUP_UNITS || entry[12] > 1)
            return false;
    return roots_sound(super);
}

/* Steps 1 to 3. */
static bool super_usable(const uint8_t *super)
{
    if (!super_whole(super))
        return false;
    REQUIRE(u32_at(super + 16) <= 2 && (u32_at(super + 28) & ~(uint32_t)FEATURE_BRANCH) == 0,
            "the image has a later version or an unknown feature");
    return super_within_limits(super);
}

static void super_take(struct image *image, const uint8_t *super, int copy)
{
    const struct holder holder = {.birth = u64_at(super + 72)};

    *image = (struct image){
        .fd = image->fd,
        .copy = copy,
        .version = u32_at(super + 16),
        .is_branch = u32_at(super + 28) & FEATURE_BRANCH,
        .id = XXH3_64bits(super + 48, 16),
        .sequence = u64_at(super + 64),
        .generation = holder.birth,
        .length = u64_at(super + 80),
        .max_keys = u16_at(super + 104),
        .hash_bits = super[106],
        .live = view_at(super + 176, holder),
        .snapshots = {pointer_at(super + 232, holder)},
        .dead = pointer_at(super + 256, holder),
        .dead_next = u64_at(super + 280),
        .sweep_next = u64_at(super + 288),
        .sweep_end = u64_at(super + 296),
        .shared_generation = u64_at(super + 304),
        .last_snapshot = u32_at(super + 312),
        .used = u64_at(super + 448),
    };
    memcpy(image->uuid, super + 32, sizeof image->uuid);
    memcpy(image->hash_key, super + 48, sizeof image->hash_key);
    memcpy(image->map, super + 320, sizeof image->map);
    if (image->version > 1) {
        image->references = pointer_at(super + 456, holder);
        image->snapshots[1] = pointer_at(super + 480, holder);
    }
}

bool spare_find(const struct image *image, uint8_t super[static SUPER_SIZE])
{
    off_t end = lseek(image->fd, 0, SEEK_END) / SPARE_STEP * SPARE_STEP;

    for (int i = 0; i < SPARE_TRIES && end > 0; i++, end -= SPARE_STEP) {
        uint8_t page[PAGE];
        if (pread(image->fd, page, PAGE, end - PAGE) == PAGE && super_whole(page) &&
            memcmp(page + 512, "btrspare", 8) == 0 &&
            u64_at(page + 520) == (uint64_t)(end - PAGE) / UNIT &&
            u64_at(page + 528) == XXH3_64bits(page + 48, 16)) {
            memcpy(super, page, SUPER_SIZE);
            return u64_at(page + 528) == image->id;
        }
    }
    return false;
}

bool super_choose(struct image *image)
{
    static const off_t places[SUPER_COPIES] = {0, 4096, 65536, 69632};
    uint8_t super[SUPER_SIZE];
    int usable[2] = {0}; /* by parity */

    for (int copy = 0; copy < SUPER_COPIES; copy++) {
        if (pread(image->fd, super, SUPER_SIZE, places[copy]) != SUPER_SIZE || !super_usable(super))
            continue;
        if (usable[0] + usable[1] == 0 || u64_at(super + 64) > image->sequence)
            super_take(image, super, copy);
        usable[copy % 2]++;
    }
    if (usable[0] + usable[1] == 0)
        return false;
    if (usable[(image->sequence + 1) % 2] == 0 && spare_find(image, super) && super_usable(super) &&
        u32_at(super + 16) == image->version && u64_at(super + 64) > image->sequence)
        super_take(image, super, SPARE);
    image->usable_copies = usable[0] + usable[1];
    REQUIRE(lseek(image->fd, 0, SEEK_END) >= (off_t)(image->length * UNIT),
            "the image is truncated");
    return true;
}
