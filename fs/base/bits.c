#include "base/bits.h"

#include "base/util.h"

size_t bits_fill(uint64_t *map, size_t from, size_t to, bool value)
{
    size_t changed = 0;
    while (from < to) {
        size_t count = min_u64(to - from, 64 - from % 64);
        uint64_t mask = (UINT64_MAX >> (64 - count)) << (from % 64);
        uint64_t flips = mask & (value ? ~map[from / 64] : map[from / 64]);
        map[from / 64] ^= flips;
        changed += (size_t)__builtin_popcountll(flips);
        from += count;
    }
    return changed;
}

size_t bits_find(const uint64_t *map, size_t from, size_t to, bool value)
{
    while (from < to) {
        uint64_t word = (value ? map[from / 64] : ~map[from / 64]) >> (from % 64);
        if (word)
            return min_u64(from + (size_t)__builtin_ctzll(word), to);
        from += 64 - from % 64;
    }
    return to;
}

size_t bits_end(const uint64_t *map, size_t words)
{
    while (words > 0 && map[words - 1] == 0)
        words--;
    return words ? words * 64 - (size_t)__builtin_clzll(map[words - 1]) : 0;
}
