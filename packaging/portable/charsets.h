/*
 * Tables that decode character sets, which tabulate.c takes from the iconv of the machine that
 * builds. Decoding a character starts at the set's page and takes one entry for each byte.
 */
#pragma once

#include <stdint.h>

#define CHARSET_PAGE_ENTRIES 256

/* An entry is a code point, or this, */
#define CHARSET_INVALID 0x200000U
/* or this plus the number of the page for the next byte. */
#define CHARSET_NEXT_PAGE 0x400000U

struct charset {
    const char *name;
    uint32_t page;
};

extern const uint32_t charset_pages[][CHARSET_PAGE_ENTRIES];
extern const struct charset charset_list[]; /* ends with a NULL name */
