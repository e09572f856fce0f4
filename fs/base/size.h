/* Sizes and numbers as people type and read them. */
#pragma once

#include <stdint.h>

#define KIB UINT64_C(1024)
#define MIB (KIB * KIB)
#define GIB (KIB * MIB)

#define SIZE_EXAMPLES "512M, 10g, 1.5GiB or 2TB"

/*
 * Parses a number of bytes with an optional fraction and unit, in either case. As in coreutils,
 * K and KiB are 1024 and KB is 1000; likewise M, G, T, P and E. Returns 0, -EINVAL or -ERANGE.
 */
int size_parse(const char *text, uint64_t *bytes);

/* Parses a plain decimal number in [low, high]. Returns 0, -EINVAL or -ERANGE. */
int size_parse_number(const char *text, uint64_t low, uint64_t high, uint64_t *value);

struct size_text {
    char text[24];
};

/* "812 B", "1.5 GiB". Use as size_format(n).text within one expression. */
struct size_text size_format(uint64_t bytes);
