#include "reader.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>
#include <xxhash.h>

#define MAX_UNITS (UINT64_C(1) << 37)
#define MAX_COUNTER (UINT64_C(1) << 62)

enum {
    SUPER_SIZE = 512
};

uint16_t u16_at(const uint8_t *bytes)
{
    return (uint16_t)(bytes[0] | bytes[1] << 8);
}

uint32_t u32_at(const uint8_t *bytes)
{
    return u16_at(bytes) | (uint32_t)u16_at(bytes + 2) << 16;
}

uint64_t u64_at(const uint8_t *bytes)
{
    return u32_at(bytes) | (uint64_t)u32_at(bytes + 4) << 32;
}

struct timespec time_at(const uint8_t *bytes)
{
    REQUIRE(u32_at(bytes + 8) < 1000000000, "a time has too many nanoseconds");
    return (struct timespec){.tv_sec = (int64_t)u64_at(bytes), .tv_nsec = u32_at(bytes + 8)};
}

bool all_zero(const uint8_t *bytes, size_t size)
{
    return size == 0 || (bytes[0] == 0 && memcmp(bytes, bytes + 1, size - 1) == 0);
}

void name_at(const uint8_t *bytes, size_t size, char text[static 256])
{
    REQUIRE(size >= 1 && size <= 255, "a name has %zu bytes", size);
    memcpy(text, bytes, size);
    text[size] = '\0';
    REQUIRE(strcspn(text, "/") == size && strcmp(text, ".") != 0 && strcmp(text, "..") != 0,
            "a name is '.' or '..', or holds '/' or NUL");
}

static uint64_t fixed_pages(uint64_t group)
{
    if (group == 0)
        return 18;
    uint64_t pages = 2;
    for (; group % MAP_FANOUT == 0; group /= MAP_FANOUT)
        pages += 2;
    return pages;
}

static bool range_possible(uint64_t addr, uint64_t units)
{
    uint64_t within = addr % GROUP_UNITS;
    return units > 0 && addr < MAX_UNITS &&
           within >= fixed_pages(addr / GROUP_UNITS) * PAGE_UNITS && within + units <= GROUP_UNITS;
}

bool range_valid(const struct image *image, uint64_t addr, uint64_t units)
{
    return range_possible(addr, units) && addr + units <= image->length;
}

static bool pointer_sound(const uint8_t *bytes, uint64_t limit)
{
    uint64_t addr = u64_at(bytes), birth = u64_at(bytes + 8);
    return addr == 0 || (addr % PAGE_UNITS == 0 && range_possible(addr, PAGE_UNITS) && birth >= 1 &&
                         birth <= limit);
}

struct pointer pointer_at(const uint8_t *bytes, uint64_t limit)
{
    REQUIRE(pointer_sound(bytes, limit), "a pointer has an impossible address or birth");
    return (struct pointer){u64_at(bytes), u64_at(bytes + 8), u64_at(bytes + 16)};
}

static bool branch_sound(const uint8_t *bytes, uint64_t limit)
{
    uint32_t inodes = u32_at(bytes + 24);
    return pointer_sound(bytes, limit) && !u64_at(bytes) == !inodes && u32_at(bytes + 28) <= inodes;
}

struct branch branch_at(const uint8_t *bytes, uint64_t limit)
{
    REQUIRE(branch_sound(bytes, limit), "a branch of an inode table is malformed");
    return (struct branch){pointer_at(bytes, limit), u32_at(bytes + 24), u32_at(bytes + 28)};
}

struct view view_at(const uint8_t *bytes, uint64_t limit)
{
    REQUIRE(bytes[52] <= 4, "an inode table is too high");
    return (struct view){branch_at(bytes, limit), u64_at(bytes + 32), u64_at(bytes + 40),
                         u32_at(bytes + 48), bytes[52]};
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
    return branch_sound(super + 176, generation) && super[176 + 52] <= 4 &&
           u32_at(super + 176 + 24) <= table_span(super[176 + 52]) &&
           pointer_sound(super + 232, generation) && pointer_sound(super + 256, generation);
}

static int super_choose(int fd, uint8_t chosen[static SUPER_SIZE], int *usable)
{
    static const off_t places[SUPER_COPIES] = {0, 4096, 65536, 69632};
    int best = -1;

    for (int copy = 0; copy < SUPER_COPIES; copy++) {
        uint8_t super[SUPER_SIZE];
        if (pread(fd, super, SUPER_SIZE, places[copy]) != SUPER_SIZE ||
            memcmp(super, "btreefs\n", 8) != 0 ||
            u64_at(super + 8) != XXH3_64bits(super + 16, SUPER_SIZE - 16))
            continue;
        REQUIRE(u32_at(super + 16) <= 2 && u32_at(super + 28) == 0,
                "the image has a later version or an unknown feature");
        if (!super_within_limits(super))
            continue;
        ++*usable;
        if (best < 0 || u64_at(super + 64) > u64_at(chosen + 64)) {
            memcpy(chosen, super, SUPER_SIZE);
            best = copy;
        }
    }
    REQUIRE(best >= 0, "no usable superblock");
    return best;
}

void image_open(struct image *image, const char *path)
{
    uint8_t super[SUPER_SIZE];
    int fd = open(path, O_RDONLY | O_CLOEXEC);

    REQUIRE(fd >= 0, "%s: %s", path, strerror(errno));
    REQUIRE(flock(fd, LOCK_SH | LOCK_NB) == 0, "%s: a writer has it open", path);
    int usable = 0, copy = super_choose(fd, super, &usable);
    uint64_t generation = u64_at(super + 72);
    *image = (struct image){
        .fd = fd,
        .copy = copy,
        .usable_copies = usable,
        .id = XXH3_64bits(super + 48, 16),
        .sequence = u64_at(super + 64),
        .generation = generation,
        .length = u64_at(super + 80),
        .max_keys = u16_at(super + 104),
        .hash_bits = super[106],
        .live = view_at(super + 176, generation),
        .snapshots = pointer_at(super + 232, generation),
        .dead = pointer_at(super + 256, generation),
        .dead_next = u64_at(super + 280),
        .sweep_next = u64_at(super + 288),
        .sweep_end = u64_at(super + 296),
        .shared_generation = u64_at(super + 304),
        .last_snapshot = u32_at(super + 312),
        .used = u64_at(super + 448),
    };
    memcpy(image->hash_key, super + 48, sizeof image->hash_key);
    memcpy(image->map, super + 320, sizeof image->map);
    REQUIRE(lseek(fd, 0, SEEK_END) >= (off_t)(image->length * UNIT), "the image is truncated");
}

void image_read(const struct image *image, uint64_t addr, void *buffer, size_t size)
{
    REQUIRE(pread(image->fd, buffer, size, (off_t)(addr * UNIT)) == (ssize_t)size,
            "cannot read at address %" PRIu64, addr);
}

void block_read(const struct image *image, struct pointer ptr, struct block *block)
{
    const uint8_t *bytes = block->bytes;

    REQUIRE(block->type == FREE_MAP || range_valid(image, ptr.addr, PAGE_UNITS),
            "no block can lie at address %" PRIu64, ptr.addr);
    image_read(image, ptr.addr, block->bytes, PAGE);
    REQUIRE(u64_at(bytes) == XXH3_64bits(bytes + 8, PAGE - 8),
            "wrong checksum in the block at address %" PRIu64, ptr.addr);
    block->birth = u64_at(bytes + 24);
    if (block->level == ANY_LEVEL && bytes[37] <= 47)
        block->level = bytes[37];
    bool birth_right = block->type == FREE_MAP
                           ? block->birth >= 1 && block->birth <= image->generation
                           : block->birth == ptr.birth;
    REQUIRE(u64_at(bytes) == ptr.sum && u64_at(bytes + 8) == image->id &&
                u64_at(bytes + 16) == ptr.addr && birth_right &&
                u32_at(bytes + 32) == block->owner && bytes[36] == block->type &&
                bytes[37] == block->level,
            "the block at address %" PRIu64 " is not the one expected", ptr.addr);
}
