#include "store/lease.h"

#include "base/clock.h"
#include "format/checksum.h"
#include "format/geometry.h"
#include "store/lock.h"

#include <fcntl.h>

#define FIRST_OFFSET (UINT64_C(1) << 62)

/* A commit has 2^16 offsets. Each even one stands for a length, as a small number and its shift.
 * The odd one after it is for a reader that is about to join. */
#define CODE_BITS 16U
#define NUMBER_BITS 9U

/* Later commits, which no real image gets to, all count as this one. */
#define LAST_SEQUENCE ((UINT64_C(1) << 45) - 1)

/* A superblock copy can be read while it is being written. */
#define TORN_TRIES 4U

/* The wide lock of a reader that is just opening can hide a lease. */
#define JOIN_TRIES 60U

static uint64_t start_of(uint64_t sequence)
{
    return FIRST_OFFSET + (min_u64(sequence, LAST_SEQUENCE) << CODE_BITS);
}

static uint64_t end_of(uint64_t sequence)
{
    return start_of(sequence) + (1U << CODE_BITS);
}

static uint64_t offset_of(const struct disk_super *super)
{
    const uint64_t length = get64(super->length);
    unsigned shift = 0;
    while (div_up(length, UINT64_C(1) << shift) >> NUMBER_BITS)
        shift++;
    return start_of(get64(super->sequence)) +
           2 * ((shift << NUMBER_BITS) + div_up(length, UINT64_C(1) << shift));
}

static uint64_t length_at(uint64_t offset)
{
    const uint64_t code = offset % (1U << CODE_BITS) / 2;
    return code % (1U << NUMBER_BITS) << min_u64(code >> NUMBER_BITS, 40);
}

static struct flock range_of(short type, uint64_t start, uint64_t end)
{
    return (struct flock){.l_type = type, .l_start = (off_t)start, .l_len = (off_t)(end - start)};
}

static int set_lock(struct device *device, short type, uint64_t start, uint64_t end)
{
    struct flock range = range_of(type, start, end);
    return device_lock(device, F_OFD_SETLK, &range);
}

/* Taking any lock does it. Not the lease again: to merge two locks of one owner, CephFS keeps their
 * end in 32 bits. */
void lease_drop_cache(struct device *device)
{
    if (device->shared)
        set_lock(device, F_RDLCK, LOCK_FRESH_BYTE, LOCK_FRESH_BYTE + 1);
}

static int narrow(struct device *device, const struct disk_super *super)
{
    TRY(set_lock(device, F_UNLCK, offset_of(super) + 1, end_of(LAST_SEQUENCE)));
    return set_lock(device, F_UNLCK, FIRST_OFFSET, offset_of(super));
}

static void pause_after(unsigned tries)
{
    nanosleep(&(struct timespec){.tv_nsec = (long)(NS_PER_MS * tries)}, NULL);
}

static int load_untorn(struct device *device, struct disk_super *super, struct super_health *health,
                       struct error *error)
{
    for (unsigned tries = 1;; tries++) {
        const int err = super_load(device, super, health, error);
        const bool torn = err ? err == ERR_CHECKSUM : health->damaged != health->unreadable;
        if (!torn || tries == TORN_TRIES)
            return err;
        pause_after(tries);
    }
}

static int explain(int err, struct error *error)
{
    return err ? ERROR_SET(error, err,
                           "cannot lock it (%s); the host filesystem must support locks",
                           error_text(err))
               : 0;
}

int lease_take(struct device *device, struct disk_super *super, struct super_health *health,
               struct error *error)
{
    if (!device->shared)
        return super_load(device, super, health, error);
    /* Only a lower bound, so that the lock keeps no older commit alive. */
    const uint64_t first =
        super_load(device, super, health, error) == 0 ? get64(super->sequence) : 0;
    TRY(explain(set_lock(device, F_RDLCK, start_of(first), end_of(LAST_SEQUENCE)), error));
    TRY(load_untorn(device, super, health, error));
    if (get64(super->sequence) < first) /* its copies have been damaged just now */
        TRY(explain(set_lock(device, F_RDLCK, offset_of(super), offset_of(super) + 1), error));
    /* The commit may be newer than the lock, and so than pages that another process has read. */
    lease_drop_cache(device);
    return explain(narrow(device, super), error);
}

/* Returns 1 and some lock of another's in the range, or 0, or an error. */
static int find(struct device *device, uint64_t start, uint64_t end, struct flock *found)
{
    *found = range_of(F_WRLCK, start, end);
    TRY(device_lock(device, F_OFD_GETLK, found));
    return found->l_type != F_UNLCK;
}

int lease_join(struct device *device, const struct disk_super *super)
{
    const uint64_t offset = offset_of(super);
    struct flock other;
    if (!device->shared)
        return -ESTALE;
    TRY(set_lock(device, F_RDLCK, offset + 1, offset + 2));
    /* Only a lease proves that the commit's space has been held all along. */
    for (unsigned tries = 1; tries <= JOIN_TRIES && find(device, offset, offset + 1, &other) == 1;
         pause_after(tries++))
        if (other.l_len == 1 && set_lock(device, F_RDLCK, offset, offset + 1) == 0)
            return narrow(device, super);
    set_lock(device, F_UNLCK, offset + 1, offset + 2);
    return -ESTALE;
}

bool lease_is_held(struct device *device, uint64_t first, uint64_t last)
{
    struct flock found;
    return device->shared && find(device, start_of(first), end_of(last), &found) != 0;
}

/* The host shows any one lock of a range, so the parts on either side are asked for in turn. */
static uint64_t longest_in(struct device *device, uint64_t start, uint64_t end)
{
    uint64_t longest = 0;
    while (start < end) {
        struct flock found;
        const int result = find(device, start, end, &found);
        const uint64_t at = (uint64_t)found.l_start;
        if (result == 0)
            break;
        if (result < 0 || found.l_len != 1 || at < start || at >= end)
            return UINT64_MAX;
        const bool lower = at - start < end - at; /* the smaller part bounds the recursion */
        longest = max_u64(max_u64(longest, length_at(at)),
                          lower ? longest_in(device, start, at) : longest_in(device, at + 1, end));
        *(lower ? &start : &end) = lower ? at + 1 : at;
    }
    return longest;
}

uint64_t lease_older_length(struct device *device, uint64_t sequence)
{
    if (!device->shared || sequence == 0)
        return 0;
    return min_u64(longest_in(device, FIRST_OFFSET, end_of(sequence - 1)),
                   device->length / UNIT_BYTES);
}

bool lease_is_overtaken(struct device *device, const struct disk_super *super)
{
    lease_drop_cache(device);
    for (unsigned copy = 0; copy < SUPER_COPIES; copy++) {
        struct disk_super now;
        if (device_read(device, &now, sizeof now, super_offset(copy)) == 0 &&
            memcmp(now.magic, FORMAT_MAGIC, sizeof now.magic) == 0 &&
            get64(now.sum) == checksum_super(&now) &&
            (get64(now.sequence) > get64(super->sequence) ||
             checksum_image_id(&now) != checksum_image_id(super)))
            return true;
    }
    return false;
}
