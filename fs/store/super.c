#include "store/super.h"

#include "base/size.h"
#include "format/checksum.h"
#include "format/geometry.h"
#include "format/verify.h"
#include "store/spare.h"

enum copy_state {
    COPY_FOREIGN,
    COPY_UNREADABLE,
    COPY_DAMAGED,
    COPY_VALID,
    COPY_NEWER
};

static uint32_t unknown_features(const struct disk_super *super)
{
    return get32(super->incompatible) & ~(super_is_format1(super) ? 0 : FEATURE_BRANCH);
}

static enum copy_state judge(const struct disk_super *super)
{
    if (memcmp(super->magic, FORMAT_MAGIC, sizeof super->magic) != 0)
        return COPY_FOREIGN;
    if (get64(super->sum) != checksum_super(super))
        return COPY_DAMAGED;
    if (get32(super->version) > FORMAT_VERSION || unknown_features(super))
        return COPY_NEWER;
    return get32(super->version) > 0 && verify_super(super) ? COPY_VALID : COPY_DAMAGED;
}

static enum copy_state read_copy(struct device *device, unsigned copy, struct disk_super *super)
{
    if (device->length < super_offset(copy) + sizeof *super)
        return COPY_FOREIGN;
    return device_read(device, super, sizeof *super, super_offset(copy)) == 0 ? judge(super)
                                                                              : COPY_UNREADABLE;
}

static int refuse(struct device *device, enum copy_state state, const struct disk_super *super,
                  struct error *error)
{
    if ((state == COPY_FOREIGN || state == COPY_DAMAGED) &&
        spare_find(device, &(struct disk_super){0}))
        return ERROR_SET(error, ERR_CHECKSUM,
                         "is a btreefs image whose start is destroyed; unless it was overwritten "
                         "on purpose, run 'btreefsck --repair'");
    if (state == COPY_FOREIGN && device->fixed)
        return ERROR_SET(error, -EINVAL,
                         "not a btreefs image; if it was one, and its start is destroyed, run "
                         "'btreefsck --repair'");
    if (state == COPY_FOREIGN)
        return ERROR_SET(error, -EINVAL, "not a btreefs image");
    if (state == COPY_UNREADABLE)
        return ERROR_SET(error, -EIO, "cannot read a superblock: %s", error_text(-EIO));
    if (state == COPY_DAMAGED)
        return ERROR_SET(error, ERR_CHECKSUM, "every copy of the superblock is damaged");
    if (get32(super->version) > FORMAT_VERSION)
        return ERROR_SET(error, -ENOTSUP,
                         "has format version %u, newer than this program's %u; upgrade btreefs",
                         get32(super->version), FORMAT_VERSION);
    return ERROR_SET(error, -ENOTSUP,
                     "uses features (0x%x) that this program does not know; upgrade btreefs",
                     unknown_features(super));
}

/* If both copies of the last commit are gone, the spare may still have it. */
static void prefer_spare(struct device *device, const enum copy_state states[],
                         struct disk_super *super)
{
    const unsigned next = (get64(super->sequence) + 1) % 2;
    struct disk_super spare;
    if (states[next] != COPY_VALID && states[next + 2] != COPY_VALID &&
        spare_find(device, &spare) && judge(&spare) == COPY_VALID &&
        checksum_image_id(&spare) == checksum_image_id(super) &&
        get32(spare.version) == get32(super->version) &&
        get64(spare.sequence) > get64(super->sequence))
        *super = spare;
}

int super_load(struct device *device, struct disk_super *super, struct super_health *health,
               struct error *error)
{
    if (device->length == 0)
        return ERROR_SET(error, -EINVAL,
                         "is empty, not a btreefs image; create one with mkbtreefs");

    struct disk_super copies[SUPER_COPIES] = {0};
    enum copy_state states[SUPER_COPIES];
    unsigned best = 0;
    for (unsigned i = 0; i < SUPER_COPIES; i++) {
        states[i] = read_copy(device, i, &copies[i]);
        if (states[i] > states[best] ||
            (states[i] == states[best] && get64(copies[i].sequence) > get64(copies[best].sequence)))
            best = i;
    }
    *super = copies[best];
    if (states[best] != COPY_VALID)
        return refuse(device, states[best], super, error);
    prefer_spare(device, states, super);
    if (device->ops->measure && device->length / UNIT_BYTES < get64(super->length))
        device->ops->measure(device);
    if (device->length / UNIT_BYTES < get64(super->length))
        return ERROR_SET(error, ERR_TRUNCATED,
                         "is truncated: it has %ju of its %ju bytes; copy it again, or "
                         "run 'btreefsck --repair' to keep what is left",
                         (uintmax_t)device->length, (uintmax_t)(get64(super->length) * UNIT_BYTES));

    *health = (struct super_health){0};
    for (unsigned i = 0; i < SUPER_COPIES; i++) {
        if (states[i] == COPY_UNREADABLE)
            health->unreadable |= 1U << i;
        if (states[i] != COPY_VALID || checksum_image_id(&copies[i]) != checksum_image_id(super))
            health->damaged |= 1U << i;
        else if (get32(copies[i].version) < get32(super->version))
            health->behind |= 1U << i; /* an upgrade was cut short */
        else if (memcmp(&copies[i], super, sizeof *super) != 0)
            health->behind |= 1U << i & super_copies(get64(super->sequence));
    }
    return 0;
}

unsigned super_copies(uint64_t sequence)
{
    return 5U << sequence % 2;
}

int super_store(struct device *device, struct disk_super *super, unsigned copies)
{
    super->sum = put64(checksum_super(super));
    /* A whole page, which the host need not read first. */
    uint8_t page[PAGE_BYTES] = {0};
    memcpy(page, super, sizeof *super);
    for (unsigned i = 0; i < SUPER_COPIES; i++)
        if (copies & 1U << i)
            TRY(device_write(device, page, sizeof page, super_offset(i)));
    return device_flush(device);
}

int super_confirm(struct device *device, struct disk_super *super, struct super_health health)
{
    const unsigned own = super_copies(get64(super->sequence));
    /* After a failed flush the host shows bytes that it will never write, so both copies are
     * written again. A good one stays untouched at each step, in case the power is cut. */
    unsigned first = health.damaged | health.behind;
    if (!(first & own))
        first |= own & (own - 1);
    TRY(super_store(device, super, first));
    return super_store(device, super, own & ~first);
}
