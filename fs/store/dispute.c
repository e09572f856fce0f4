#include "store/dispute.h"

#include "format/checksum.h"
#include "format/geometry.h"
#include "format/verify.h"
#include "store/spare.h"
#include "store/super.h"

/* A branch that has not been changed has its root in its base, but has a list of snapshots. */
bool dispute_has_root(struct device *device, const struct disk_super *super)
{
    const struct disk_roots roots = roots_load(super);
    const struct disk_ptr *root =
        ptr_addr(&roots.live.table.ptr) & BASE_BIT ? &roots.snapshots : &roots.live.table.ptr;
    const uint64_t offset = ptr_addr(root) * UNIT_BYTES;
    struct disk_header header;
    return !ptr_is_null(root) && offset + sizeof header <= device->length &&
           device_read(device, &header, sizeof header, offset) == 0 &&
           get64(header.sum) == get64(root->sum) && get64(header.image) == checksum_image_id(super);
}

int dispute_check(struct device *device, struct error *error)
{
    /* On a block device, writing another state of the image leaves the spare as it was. */
    struct disk_super spare, super;
    const uint64_t offset = device->fixed ? 0 : spare_find(device, &spare) * UNIT_BYTES;
    if (offset == 0 || !verify_super(&spare))
        return 0;
    /* After the spare, since a writer may be at work. */
    const int err = super_load(device, &super, &(struct super_health){0}, &(struct error){""});
    if ((err && err != ERR_TRUNCATED) || checksum_image_id(&spare) != checksum_image_id(&super) ||
        get64(spare.sum) == get64(super.sum))
        return 0;
    /* A crash leaves the spare one commit ahead, but not before a file is shortened. */
    const bool is_ahead = get64(spare.sequence) > get64(super.sequence) + (err ? 0 : 1);
    /* Branches share their base's id, and a compact counts commits afresh. */
    const bool is_unrelated = offset + PAGE_BYTES == device->length &&
                              !dispute_has_root(device, &super) && dispute_has_root(device, &spare);
    if (!is_ahead && !is_unrelated)
        return 0;
    return ERROR_SET(
        error, ERR_CHECKSUM,
        "its start and its end are of different states, as after lost writes or a copy "
        "over it; to go by the start, cut a copy with 'truncate -s %ju', or by the "
        "end, zero a copy's first 128 KiB; then repair that",
        (uintmax_t)min_u64(get64(super.length) * UNIT_BYTES, offset));
}
