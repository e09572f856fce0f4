#include "format/checksum.h"

#include <sodium.h>

/* The dispatcher picks the widest vector unit at run time; plain XXH3 stops at SSE2. */
#ifdef HAVE_XXH_DISPATCH
#include <xxh_x86dispatch.h>
#else
#include <xxhash.h>
#endif

uint64_t checksum_bytes(const void *bytes, size_t size)
{
    return XXH3_64bits(bytes, size);
}

/* The dispatcher sets itself up on first use, without a lock; get that done before any thread. */
__attribute__((constructor)) static void choose_implementation(void)
{
    static const uint8_t page[PAGE_BYTES];
    volatile uint64_t unused = checksum_bytes(page, sizeof page);
    (void)unused;
}

uint64_t checksum_block(const struct disk_block *block)
{
    return checksum_bytes((const uint8_t *)block + sizeof(le64), sizeof *block - sizeof(le64));
}

uint64_t checksum_super(const struct disk_super *super)
{
    const size_t start = offsetof(struct disk_super, version);
    return checksum_bytes((const uint8_t *)super + start, sizeof *super - start);
}

uint64_t checksum_image_id(const struct disk_super *super)
{
    return checksum_bytes(super->hash_key, sizeof super->hash_key);
}

uint64_t checksum_name_key(const struct disk_super *super, const char *name, size_t length)
{
    le64 digest;
    crypto_shorthash_siphash24(digest.bytes, (const unsigned char *)name, length, super->hash_key);
    uint64_t hash = get64(digest) >> (64 - super->hash_bits);
    return min_u64(max_u64(hash, 1), (UINT64_C(1) << HASH_BITS) - 2) << ORDINAL_BITS;
}
