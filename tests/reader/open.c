/* Opening an image: its locks, its loose pages, and the base of a branch. */
#include "reader.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#define LEASES (INT64_C(1) << 62)
#define LAST_LEASED ((UINT64_C(1) << 45) - 1)

enum {
    READER_BYTE = 6,
    SECOND_COPY = 3, /* pages after the first */
    PATH_SIZE = 1900
};

/* A count of 0 means all bytes from the start on. */
static void lock(int fd, short type, off_t start, off_t count)
{
    struct flock range = {.l_type = type, .l_whence = SEEK_SET, .l_start = start, .l_len = count};
    REQUIRE(fcntl(fd, F_OFD_SETLK, &range) == 0, "a writer has the image to itself");
}

static off_t lease_byte(const struct image *image)
{
    uint64_t k = 0, m = image->length;

    for (; m >= 512; m = (m + 1) / 2)
        k++;
    uint64_t sequence = image->sequence < LAST_LEASED ? image->sequence : LAST_LEASED;
    return LEASES + (off_t)((sequence << 16) + 2 * (k << 9 | m));
}

/* The first choice only tells which locks to take. Returns false if the file is no image. */
static bool lock_and_choose(struct image *image)
{
    struct stat file;

    if (fstat(image->fd, &file) != 0 || !super_choose(image))
        return false;
    if (image->version == 1 || !S_ISREG(file.st_mode)) {
        REQUIRE(flock(image->fd, LOCK_SH | LOCK_NB) == 0, "a writer has the image to itself");
        return super_choose(image);
    }
    lock(image->fd, F_RDLCK, READER_BYTE, 1);
    lock(image->fd, F_RDLCK, lease_byte(image) >> 16 << 16, 0);
    if (!super_choose(image))
        return false;
    lock(image->fd, F_UNLCK, LEASES, lease_byte(image) - LEASES);
    lock(image->fd, F_UNLCK, lease_byte(image) + 1, 0);
    return true;
}

int loose_read(const struct image *image, enum loose_page which, uint8_t page[static PAGE])
{
    int whole = 0;

    for (uint64_t number = which; number <= which + SECOND_COPY; number += SECOND_COPY) {
        uint8_t copy[PAGE];
        image_read(image, number * PAGE_UNITS, copy, PAGE);
        if (u64_at(copy) == (XXH3_64bits(copy + 8, PAGE - 8) ^ image->id) && whole++ == 0)
            memcpy(page, copy, PAGE);
    }
    return whole;
}

static bool has_origin(const struct image *base, const uint8_t *record)
{
    struct pointer root = pointer_at(record + 12, (struct holder){.birth = MAX_COUNTER});
    struct snapshots all = snapshots_read(base);
    bool found = false;

    root.addr ^= IN_BASE;
    for (size_t i = 0; i < all.count; i++)
        found |= all.at[i].id == u32_at(record + 8) &&
                 memcmp(&all.at[i].view.table.ptr, &root, sizeof root) == 0;
    free(all.at);
    return found;
}

static bool try_base(struct image *branch, const uint8_t *record, int directory, const char *path)
{
    static struct image base;
    struct stat file;

    if (fstatat(directory, path, &file, 0) != 0 || !S_ISREG(file.st_mode))
        return false;
    base = (struct image){.fd = openat(directory, path, O_RDONLY | O_CLOEXEC)};
    if (lock_and_choose(&base) && base.id == branch->id && !base.is_branch &&
        has_origin(&base, record))
        branch->base = &base;
    else if (base.fd >= 0)
        close(base.fd);
    return branch->base != NULL;
}

static void find_base(struct image *branch, const char *path)
{
    uint8_t record[PAGE];
    const char *absolute = (char *)record + 296, *relative = absolute + PATH_SIZE;

    REQUIRE(loose_read(branch, BASE_RECORD, record) > 0 && absolute[0] == '/' &&
                !absolute[PATH_SIZE - 1] && !relative[PATH_SIZE - 1],
            "the record of the base is damaged");
    branch->origin = u32_at(record + 8);

    char *parent = realpath(path, NULL);
    REQUIRE(parent, "%s: %s", path, strerror(errno));
    strrchr(parent, '/')[1] = '\0';
    int directory = open(parent, O_PATH | O_CLOEXEC);
    REQUIRE(try_base(branch, record, directory, absolute) ||
                try_base(branch, record, directory, relative) ||
                try_base(branch, record, directory, strrchr(absolute, '/') + 1),
            "cannot find the base");
    close(directory);
    free(parent);
}

const struct image *image_open(const char *path)
{
    static struct image image;

    image.fd = open(path, O_RDONLY | O_CLOEXEC);
    REQUIRE(image.fd >= 0, "%s: %s", path, strerror(errno));
    REQUIRE(lock_and_choose(&image), "no usable superblock");
    if (image.is_branch)
        find_base(&image, path);
    return &image;
}
