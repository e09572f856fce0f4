/* Extents, and the two things that they hold: file data and long attribute values. */
#include "reader.h"

#include <endian.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>
#include <zstd.h>

enum {
    EXTENT_HEAD = 28,
    SLICE_SIZE = 40,
    XATTR_VALUE_MAX = 65536
};

uint64_t extent_size(const uint8_t *bytes)
{
    uint64_t length = u32_at(bytes + 16);
    if (bytes[24] == SLICE)
        return SLICE_SIZE;
    return EXTENT_HEAD + 8 * (bytes[24] == PAGED ? (length + PAGE - 1) / PAGE : 1);
}

static bool compressed(const struct extent *extent)
{
    return extent->codec == ZSTD || extent->codec == SLICE;
}

static struct extent extent_in(const struct image *image, const struct item *entry)
{
    const uint8_t *bytes = entry->value;
    REQUIRE(entry->size >= EXTENT_HEAD && entry->size == extent_size(bytes),
            "an extent has the wrong number of checksums");

    struct extent extent = {.addr = addr_at(bytes, entry->holder),
                            .birth = u64_at(bytes + 8),
                            .page = entry->key,
                            .length = u32_at(bytes + 16),
                            .stored = u32_at(bytes + 20),
                            .codec = bytes[24],
                            .sums = bytes + EXTENT_HEAD};
    extent.charge = extent.units = ((uint64_t)extent.stored + UNIT - 1) / UNIT;
    if (extent.codec == SLICE) {
        extent.offset = u32_at(bytes + 24) >> 8;
        if (extent.length < extent.stored)
            extent.charge = (extent.length + UNIT - 1) / UNIT;
    }
    REQUIRE(extent.birth >= 1 && extent.birth <= entry->holder.birth && extent.length >= 1 &&
                extent.length <= CHUNK && extent.stored <= CHUNK &&
                extent.codec <= (image->version == 1 ? WHOLE : SLICE) &&
                (compressed(&extent) || extent.stored == extent.length) &&
                range_valid(image, extent.addr, extent.units),
            "the extent at address %" PRIu64 " is impossible", extent.addr);
    return extent;
}

/* Returns the verified data, for the caller to free. */
static uint8_t *extent_read(const struct image *image, const struct extent *extent)
{
    uint8_t *stored = allocate(extent->stored, 1);
    size_t step = extent->codec == PAGED ? PAGE : extent->stored;

    image_read(image, extent->addr, stored, extent->stored);
    for (size_t at = 0; at < extent->stored; at += step) {
        size_t left = extent->stored - at;
        REQUIRE(XXH3_64bits(stored + at, left < step ? left : step) ==
                    u64_at(extent->sums + 8 * (at / step)),
                "wrong checksum in the data at address %" PRIu64, extent->addr);
    }
    if (!compressed(extent))
        return stored;

    uint8_t *data = allocate(CHUNK, 1);
    size_t size = ZSTD_decompress(data, CHUNK, stored, extent->stored);
    REQUIRE(ZSTD_findFrameCompressedSize(stored, extent->stored) == extent->stored &&
                !ZSTD_isError(size) && size >= extent->offset + extent->length,
            "the frame at address %" PRIu64 " does not hold its data", extent->addr);
    free(stored);
    return memmove(data, data + extent->offset, extent->length);
}

static uint32_t hint_of(const uint8_t *data, size_t size)
{
    uint64_t sums[CHUNK / PAGE];
    size_t count = 0;

    for (size_t at = 0; at < size; at += PAGE)
        sums[count++] = htole64(XXH3_64bits(data + at, size - at < PAGE ? size - at : PAGE));
    uint32_t hint = (uint32_t)XXH3_64bits(sums, count * sizeof *sums);
    return hint ? hint : 1;
}

struct file {
    const struct image *image;
    const struct inode *inode;
    const struct data_visitor *visitor;
    uint64_t end; /* of the previous extent */
};

static void file_node(void *context, struct pointer ptr)
{
    const struct data_visitor *visitor = ((struct file *)context)->visitor;
    if (visitor->node)
        visitor->node(visitor->context, ptr);
}

static void file_extent(void *context, const struct item *entry)
{
    struct file *file = context;
    const struct data_visitor *visitor = file->visitor;
    struct extent extent = extent_in(file->image, entry);
    uint64_t offset = entry->key * PAGE, size = file->inode->size;

    REQUIRE(extent.codec != WHOLE && entry->key <= size / PAGE && offset >= file->end &&
                extent.length <= size - offset && offset % CHUNK + extent.length <= CHUNK,
            "inode %u has a misplaced extent", file->inode->number);
    file->end = offset + extent.length;

    uint8_t *data = extent_read(file->image, &extent);
    extent.hinted =
        extent.codec == SLICE && u32_at(entry->value + 36) == hint_of(data, extent.length);
    if (visitor->extent)
        visitor->extent(visitor->context, &extent);
    if (visitor->bytes)
        visitor->bytes(visitor->context, offset, data, extent.length);
    free(data);
}

void data_walk(const struct image *image, const struct inode *inode,
               const struct data_visitor *visitor)
{
    struct file file = {image, inode, visitor, 0};

    if (inode->layout == TREE)
        btree_walk(image, inode->tree,
                   &(struct scan){EXTENTS, inode->number, file_extent, file_node, &file});
    else if (inode->layout == ONE_EXTENT)
        file_extent(&file, &(struct item){0, inode->holder, inode->body, extent_size(inode->body)});
    else if (visitor->bytes)
        visitor->bytes(visitor->context, 0, inode->body, inode->size);
}

static void copy_bytes(void *target, uint64_t offset, const uint8_t *bytes, size_t size)
{
    memcpy((char *)target + offset, bytes, size);
}

void link_target(const struct image *image, const struct inode *inode,
                 char target[static TARGET_MAX + 1])
{
    memset(target, 0, TARGET_MAX + 1);
    data_walk(image, inode, &(struct data_visitor){.bytes = copy_bytes, .context = target});
    REQUIRE(strlen(target) == inode->size, "the target of inode %u holds a NUL", inode->number);
}

struct attributes {
    const struct image *image;
    const struct xattr_visitor *visitor;
};

static void attribute_node(void *context, struct pointer ptr)
{
    const struct xattr_visitor *visitor = ((struct attributes *)context)->visitor;
    if (visitor->node)
        visitor->node(visitor->context, ptr);
}

static void attribute_entry(void *context, const struct item *entry)
{
    const struct attributes *walk = context;
    const uint8_t *bytes = entry->value;
    REQUIRE(entry->size >= 2 && bytes[0] >= 1 && bytes[1] <= 1 && entry->size >= 2u + bytes[0],
            "an attribute is malformed");

    struct xattr xattr = {.value = bytes + 2 + bytes[0], .size = entry->size - 2 - bytes[0]};
    memcpy(xattr.name, bytes + 2, bytes[0]);
    REQUIRE(strlen(xattr.name) == bytes[0] &&
                name_key(walk->image, xattr.name) >> 16 == entry->key >> 16,
            "an attribute's name does not match its key");

    uint8_t *external = NULL;
    if (bytes[1]) {
        xattr.extent =
            extent_in(walk->image, &(struct item){0, entry->holder, xattr.value, xattr.size});
        REQUIRE(xattr.extent.codec == WHOLE && xattr.extent.length <= XATTR_VALUE_MAX,
                "an attribute has the wrong kind of extent");
        xattr.value = external = extent_read(walk->image, &xattr.extent);
        xattr.size = xattr.extent.length;
    }
    walk->visitor->xattr(walk->visitor->context, &xattr);
    free(external);
}

void xattr_walk(const struct image *image, const struct inode *inode,
                const struct xattr_visitor *visitor)
{
    struct attributes walk = {image, visitor};
    btree_walk(image, inode->xattrs,
               &(struct scan){XATTRS, inode->number, attribute_entry, attribute_node, &walk});
}
