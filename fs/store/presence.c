#include "store/presence.h"

#include "base/clock.h"
#include "format/geometry.h"
#include "store/latch.h"
#include "store/super.h"

/* Looking takes at most this share of a writer's time, but is never put off for longer. */
#define TIME_SHARE 100U
#define MAX_PAUSE_NS (100 * NS_PER_MS)

void presence_expect(struct presence *presence, const struct disk_super *super)
{
    presence->sequence = super->sequence;
    presence->sum = super->sum;
}

/* No commit writes these two copies before the next one has ended. */
static bool is_overwritten(const struct presence *presence, struct device *device)
{
    for (unsigned copy = 0; copy < SUPER_COPIES; copy++) {
        struct disk_super super;
        if ((super_copies(get64(presence->sequence)) & 1U << copy) &&
            (device_read(device, &super, sizeof super, super_offset(copy)) != 0 ||
             get64(super.sum) == get64(presence->sum)))
            return false;
    }
    return true;
}

int presence_check(struct presence *presence, struct device *device)
{
    if (!device->ops->check || get64(presence->sequence) == 0)
        return 0;
    const struct latch_ticket ticket = latch_pause();
    const bool gone = device->ops->check(device) != 0 || is_overwritten(presence, device);
    latch_resume(ticket);
    return gone ? ERR_IMAGE_GONE : 0;
}

int presence_glance(struct presence *presence, struct device *device)
{
    const uint64_t start = clock_ns();
    if (start < presence->next_look_ns)
        return 0;
    int err = presence_check(presence, device);
    presence->next_look_ns = start + min_u64((clock_ns() - start) * TIME_SHARE, MAX_PAUSE_NS);
    return err;
}
