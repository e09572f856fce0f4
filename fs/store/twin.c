#include "store/twin.h"

#include "format/checksum.h"

static uint64_t sum_of(const void *page, uint64_t image)
{
    return checksum_bytes((const uint8_t *)page + sizeof(le64), PAGE_BYTES - sizeof(le64)) ^ image;
}

static uint64_t offset_of(unsigned first, unsigned copy)
{
    return (first + copy * TWIN_DISTANCE) * PAGE_BYTES;
}

static int read_copy(struct device *device, uint64_t offset, uint64_t image, void *page)
{
    TRY(device_read(device, page, PAGE_BYTES, offset));
    return get64(*(const le64 *)page) == sum_of(page, image) ? 0 : -ENOENT;
}

int twin_read(struct device *device, unsigned first, uint64_t image, void *page, bool *in_step)
{
    uint8_t other[PAGE_BYTES];
    const int err = read_copy(device, offset_of(first, 0), image, page),
              other_err = read_copy(device, offset_of(first, 1), image, err ? page : other);
    if (in_step)
        *in_step = !err && !other_err && memcmp(page, other, PAGE_BYTES) == 0;
    return !err || !other_err ? 0 : err == -ENOENT ? other_err : err;
}

int twin_write(struct device *device, unsigned first, uint64_t image, void *page)
{
    uint8_t old[PAGE_BYTES];
    *(le64 *)page = put64(sum_of(page, image));
    /* The only whole copy is not the first to be overwritten. */
    const unsigned start = read_copy(device, offset_of(first, 1), image, old) != 0;
    for (unsigned i = 0; i < 2; i++) {
        TRY(device_write(device, page, PAGE_BYTES, offset_of(first, start ^ i)));
        TRY(device_flush(device));
    }
    return 0;
}
