/* Reading units and blocks, from the image or from its base. */
#include "reader.h"

#include <inttypes.h>
#include <string.h>
#include <unistd.h>
#include <xxhash.h>
#include <zstd.h>

enum {
    PACKED_HEAD = 40
};

bool range_valid(const struct image *image, uint64_t addr, uint64_t units)
{
    if (addr & IN_BASE)
        return image->base && range_valid(image->base, addr - IN_BASE, units);
    return range_possible(addr, units) && addr + units <= image->length;
}

void image_read(const struct image *image, uint64_t addr, void *buffer, size_t size)
{
    int fd = addr & IN_BASE ? image->base->fd : image->fd;
    REQUIRE(pread(fd, buffer, size, (off_t)((addr & ~IN_BASE) * UNIT)) == (ssize_t)size,
            "cannot read at address %" PRIu64, addr);
}

static bool unpack(const struct image *image, struct block *block, size_t size)
{
    uint8_t frame[PAGE];
    size_t room = size - PACKED_HEAD;

    memcpy(frame, block->bytes + PACKED_HEAD, room);
    size_t used = ZSTD_findFrameCompressedSize(frame, room);
    return image->version > 1 && block->type >= INODE_TABLE && block->type <= XATTRS &&
           !ZSTD_isError(used) && all_zero(frame + used, room - used) &&
           ZSTD_decompress(block->bytes + PACKED_HEAD, PAGE - PACKED_HEAD, frame, used) ==
               PAGE - PACKED_HEAD;
}

/* Returns what is wrong with the block, or NULL. */
static const char *block_load(const struct image *image, struct pointer ptr, struct block *block)
{
    const uint8_t *bytes = block->bytes;
    size_t size = ptr.units * UNIT;
    uint64_t own_addr = (ptr.addr & ~IN_BASE) | ptr.units % PAGE_UNITS << 56;

    if (block->type != FREE_MAP && !range_valid(image, ptr.addr, ptr.units))
        return "impossible address of";
    if (ptr.addr & IN_BASE && block->type > XATTRS)
        return "the base cannot hold";
    image_read(image, ptr.addr, block->bytes, size);
    if (u64_at(bytes) != XXH3_64bits(bytes + 8, size - 8))
        return "wrong checksum in";

    uint64_t birth = u64_at(bytes + 24);
    block->holder = (struct holder){birth, ptr.addr & IN_BASE};
    if (block->level == ANY_LEVEL && bytes[37] <= 47)
        block->level = bytes[37];
    if (u64_at(bytes) != ptr.sum || u64_at(bytes + 8) != image->id ||
        u64_at(bytes + 16) != own_addr || u32_at(bytes + 32) != block->owner ||
        bytes[36] != block->type || bytes[37] != block->level ||
        (block->type == FREE_MAP ? birth < 1 || birth > image->generation : birth != ptr.birth))
        return "unexpected header in";
    return size == PAGE || unpack(image, block, size) ? NULL : "cannot unpack";
}

bool block_intact(const struct image *image, struct pointer ptr, struct block *block)
{
    return block_load(image, ptr, block) == NULL;
}

void block_read(const struct image *image, struct pointer ptr, struct block *block)
{
    const char *fault = block_load(image, ptr, block);
    REQUIRE(!fault, "%s the block at address %" PRIu64, fault, ptr.addr);
}
