/* Bitmaps: bit i is bit i % 64 of word i / 64. Ranges are half-open. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define BITS_WORDS(bits) (((bits) + 63) / 64)

/* Gives the bits of [from, to) the value, and returns how many of them changed. */
size_t bits_fill(uint64_t *map, size_t from, size_t to, bool value);

/* The first bit of [from, to) that has the value, or `to`. */
size_t bits_find(const uint64_t *map, size_t from, size_t to, bool value);

/* One past the last set bit among `words` words, or 0. */
size_t bits_end(const uint64_t *map, size_t words);
