/* The format's two hash functions: XXH3 for checksums, SipHash for names. */
#pragma once

#include "format/layout.h"

uint64_t checksum_bytes(const void *bytes, size_t size);
uint64_t checksum_block(const struct disk_block *block);
uint64_t checksum_super(const struct disk_super *super);

/* What the blocks of this image carry in their headers. */
uint64_t checksum_image_id(const struct disk_super *super);

/* The key of a name with ordinal 0. Keys lie in [2^16, 2^63 - 1), so each is a readdir offset. */
uint64_t checksum_name_key(const struct disk_super *super, const char *name, size_t length);
