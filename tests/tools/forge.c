#include "tests/tools/forge.h"

#include "format/checksum.h"
#include "format/geometry.h"

#include <criterion/criterion.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static void put_number(FILE *out, uint64_t value, unsigned bytes)
{
    for (; bytes > 0; bytes--, value >>= 8)
        fputc((int)(value & 0xff), out);
}

static uint32_t crc_of(const char *text)
{
    uint32_t crc = UINT32_MAX;
    for (; *text; text++) {
        crc ^= (uint8_t)*text;
        for (int bit = 0; bit < 8; bit++)
            crc = crc >> 1 ^ (crc & 1 ? 0xedb88320 : 0);
    }
    return ~crc;
}

/* The fields that a member's two headers have in common. */
static void put_common(FILE *out, const struct zip_member *member)
{
    put_number(out, 20, 2); /* the version needed */
    put_number(out, member->marked_utf8 ? 1 << 11 : 0, 2);
    put_number(out, 0, 2); /* not compressed */
    put_number(out, 3 << 11 | 4 << 5 | 6 / 2, 2);
    put_number(out, (2020 - 1980) << 9 | 1 << 5 | 2, 2);
    put_number(out, crc_of(member->text), 4);
    put_number(out, strlen(member->text), 4);
    put_number(out, strlen(member->text), 4);
    put_number(out, strlen(member->name), 2);
    put_number(out, 0, 2); /* no extra fields */
}

void forge_windows_zip(const char *path, const struct zip_member *members)
{
    FILE *out = fopen(path, "w");
    cr_assert(out);
    long offsets[16];
    size_t count;
    for (count = 0; members[count].name; count++) {
        cr_assert_lt(count, sizeof offsets / sizeof *offsets);
        offsets[count] = ftell(out);
        fputs("PK\3\4", out);
        put_common(out, &members[count]);
        fprintf(out, "%s%s", members[count].name, members[count].text);
    }
    const long start = ftell(out);
    for (size_t i = 0; i < count; i++) {
        fputs("PK\1\2", out);
        put_number(out, 20, 2); /* made on MS-DOS */
        put_common(out, &members[i]);
        put_number(out, 0, 6);
        put_number(out, 0x20, 4); /* the archive attribute */
        put_number(out, offsets[i], 4);
        fputs(members[i].name, out);
    }
    const long end = ftell(out);
    fputs("PK\5\6", out);
    put_number(out, 0, 4);
    put_number(out, count, 2);
    put_number(out, count, 2);
    put_number(out, end - start, 4);
    put_number(out, start, 4);
    put_number(out, 0, 2);
    cr_assert_eq(fclose(out), 0);
}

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

void forge_version(const char *path, uint32_t version, uint32_t incompatible)
{
    struct mapping image = map_image(path);
    for (unsigned copy = 0; copy < SUPER_COPIES; copy++) {
        struct disk_super *super = (struct disk_super *)(image.bytes + super_offset(copy));
        super->version = put32(version);
        super->incompatible = put32(incompatible);
        super->sum = put64(checksum_super(super));
    }
    munmap(image.bytes, image.size);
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
