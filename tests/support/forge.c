#include "tests/support/forge.h"

#include "format/checksum.h"

#include <criterion/criterion.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

struct mapping {
    uint8_t *bytes;
    size_t size;
};

static struct mapping map_image(const char *path)
{
    int fd = open(path, O_RDWR);
    cr_assert_geq(fd, 0);
    struct mapping image = {.size = lseek(fd, 0, SEEK_END)};
    image.bytes = mmap(NULL, image.size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    cr_assert_neq(image.bytes, MAP_FAILED);
    close(fd);
    return image;
}

struct disk_super forge_read_super(const char *path, unsigned copy)
{
    struct mapping image = map_image(path);
    const struct disk_super super = *(struct disk_super *)(image.bytes + super_offset(copy));
    munmap(image.bytes, image.size);
    return super;
}

void forge_write_super(const char *path, unsigned copies, struct disk_super super)
{
    struct mapping image = map_image(path);
    super.sum = put64(checksum_super(&super));
    for (unsigned copy = 0; copy < SUPER_COPIES; copy++)
        if (copies & 1U << copy)
            memcpy(image.bytes + super_offset(copy), &super, sizeof super);
    munmap(image.bytes, image.size);
}

void forge_field(const char *path, unsigned copies, size_t offset, uint32_t value)
{
    for (unsigned copy = 0; copy < SUPER_COPIES; copy++) {
        struct disk_super super = forge_read_super(path, copy);
        *(le32 *)((char *)&super + offset) = put32(value);
        forge_write_super(path, copies & 1U << copy, super);
    }
}

/* A block's old checksum is in turn replaced in whatever points to it. */
static void replace(struct mapping image, const void *old, const void *new, size_t size)
{
    uint8_t *at = memmem(image.bytes, image.size, old, size);
    cr_assert(at, "the image does not hold those bytes");
    for (; at; at = memmem(image.bytes, image.size, old, size)) {
        memcpy(at, new, size);
        void *page = image.bytes + (at - image.bytes) / PAGE_BYTES * PAGE_BYTES;
        struct disk_super *super = page;
        struct disk_block *block = page;
        if (memcmp(super->magic, FORMAT_MAGIC, sizeof super->magic) == 0) {
            super->sum = put64(checksum_super(super));
            continue;
        }
        const le64 before = block->header.sum, after = put64(checksum_block(block));
        block->header.sum = after;
        replace(image, &before, &after, sizeof before);
    }
}

void forge_text(const char *path, const char *old, const char *new)
{
    cr_assert_eq(strlen(old), strlen(new));
    struct mapping image = map_image(path);
    replace(image, old, new, strlen(old));
    munmap(image.bytes, image.size);
}
