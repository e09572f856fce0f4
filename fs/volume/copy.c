#include "volume/copy.h"

#include "attr/attr.h"
#include "upkeep/compress.h"

#include <stdlib.h>

/* Goes up to where sharing can begin, if it ever can. */
static int copy_bytes(struct volume *volume, const struct file_copy *copy, uint64_t *done)
{
    const bool lines_up = !store_is_format1(&volume->store) &&
                          (copy->from_offset - copy->to_offset) % PAGE_BYTES == 0;
    const uint64_t step = lines_up ? PAGE_BYTES : CHUNK_BYTES;
    size_t size = min_u64(copy->size, step - copy->to_offset % step);
    uint8_t *bytes = malloc(size);
    int err =
        bytes ? file_read(volume, copy->from, copy->from_offset, bytes, size, &size) : -ENOMEM;
    if (!err && size > 0)
        err = file_write(volume, copy->to, copy->to_offset, bytes, size, WRITE_NOW);
    free(bytes);
    *done = size;
    return err;
}

/* Cuts the range off at the end of the source. */
static int check(struct volume *volume, struct file_copy *copy)
{
    struct attr from;
    TRY(attr_get(volume, copy->from, &from));
    if (!S_ISREG(from.stat.st_mode))
        return S_ISDIR(from.stat.st_mode) ? -EISDIR : -EINVAL;
    const uint64_t size = (uint64_t)from.stat.st_size;
    copy->size = min_u64(copy->size, size - min_u64(size, copy->from_offset));
    if (copy->to_offset > MAX_FILE_BYTES - copy->size)
        return -EFBIG;
    const bool overlap = copy->from == copy->to &&
                         copy->from_offset < copy->to_offset + copy->size &&
                         copy->to_offset < copy->from_offset + copy->size;
    return overlap ? -EINVAL : 0;
}

int copy_range(struct volume *volume, const struct file_copy *copy, uint64_t *done)
{
    struct file_copy left = *copy;
    *done = 0;
    TRY(check(volume, &left));
    /* Once it is shared, compressing it would no longer free anything. */
    if (inode_id_snapshot(left.from) == 0)
        compress_range(volume, (uint32_t)left.from, left.from_offset, left.size);
    for (uint64_t step = 1; left.size > 0 && step > 0; *done += step) {
        TRY(file_share(volume, &left, &step));
        if (step == 0)
            TRY(copy_bytes(volume, &left, &step));
        left.from_offset += step;
        left.to_offset += step;
        left.size -= step;
    }
    return 0;
}
