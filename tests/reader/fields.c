/* The small structures that blocks and superblocks are made of. */
#include "reader.h"

#include <string.h>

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

bool range_possible(uint64_t addr, uint64_t units)
{
    addr &= ~IN_BASE;
    uint64_t within = addr % GROUP_UNITS;
    return units > 0 && addr < MAX_UNITS &&
           within >= fixed_pages(addr / GROUP_UNITS) * PAGE_UNITS && within + units <= GROUP_UNITS;
}

uint64_t addr_at(const uint8_t *bytes, struct holder holder)
{
    REQUIRE(!(u64_at(bytes) & holder.in_base), "the base refers to a base");
    return u64_at(bytes) | holder.in_base;
}

static struct pointer pointer_decode(const uint8_t *bytes, struct holder holder)
{
    if (u64_at(bytes) == 0)
        return (struct pointer){0};
    return (struct pointer){addr_at(bytes, holder) << 8 >> 8, bytes[7] ? bytes[7] : PAGE_UNITS,
                            u64_at(bytes + 8), u64_at(bytes + 16)};
}

bool pointer_sound(const uint8_t *bytes, struct holder holder)
{
    struct pointer ptr = pointer_decode(bytes, holder);
    return u64_at(bytes) == 0 ||
           ((bytes[7] ? ptr.units < PAGE_UNITS : ptr.addr % PAGE_UNITS == 0) &&
            range_possible(ptr.addr, ptr.units) && ptr.birth >= 1 && ptr.birth <= holder.birth);
}

struct pointer pointer_at(const uint8_t *bytes, struct holder holder)
{
    REQUIRE(pointer_sound(bytes, holder), "a pointer has an impossible address or birth");
    return pointer_decode(bytes, holder);
}

bool branch_sound(const uint8_t *bytes, struct holder holder)
{
    uint32_t inodes = u32_at(bytes + 24);
    return pointer_sound(bytes, holder) && !u64_at(bytes) == !inodes &&
           u32_at(bytes + 28) <= inodes;
}

struct branch branch_at(const uint8_t *bytes, struct holder holder)
{
    REQUIRE(branch_sound(bytes, holder), "a branch of an inode table is malformed");
    return (struct branch){pointer_at(bytes, holder), u32_at(bytes + 24), u32_at(bytes + 28)};
}

struct view view_at(const uint8_t *bytes, struct holder holder)
{
    REQUIRE(bytes[52] <= 4, "an inode table is too high");
    return (struct view){branch_at(bytes, holder), u64_at(bytes + 32), u64_at(bytes + 40),
                         u32_at(bytes + 48), bytes[52]};
}
