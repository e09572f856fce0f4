/* Changes an image file as no program would, and keeps its checksums right. */
#pragma once

#include "format/geometry.h"

#define ALL_COPIES ((1U << SUPER_COPIES) - 1)

struct disk_super forge_read_super(const char *path, unsigned copy);

/* `copies` is a mask of the superblock's copies. */
void forge_write_super(const char *path, unsigned copies, struct disk_super super);

/* Sets the 32 bits at `offset` in each of those copies. */
void forge_field(const char *path, unsigned copies, size_t offset, uint32_t value);

/* Replaces text in a small image's metadata with text as long. */
void forge_text(const char *path, const char *old, const char *new);
