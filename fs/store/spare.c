#include "store/spare.h"

#include "format/checksum.h"
#include "store/backing.h"
#include "store/base.h"

/* A file that was not closed may go on for a step of growth after its spare. */
#define SEGMENTS_SEARCHED 32U

static const uint8_t blank[PAGE_BYTES];

static struct disk_spare_tag tag_for(uint64_t addr, const struct disk_super *super)
{
    struct disk_spare_tag tag = {.addr = put64(addr), .image = put64(checksum_image_id(super))};
    memcpy(tag.magic, SPARE_MAGIC, sizeof tag.magic);
    return tag;
}

bool spare_parse(const void *page, uint64_t addr, struct disk_super *super)
{
    const struct disk_spare *spare = page;
    if (memcmp(spare->super.magic, FORMAT_MAGIC, sizeof super->magic) != 0)
        return false;
    *super = spare->super;
    const struct disk_spare_tag tag = tag_for(addr, super);
    return memcmp(&spare->tag, &tag, sizeof tag) == 0 && get64(super->sum) == checksum_super(super);
}

uint64_t spare_find(struct device *device, struct disk_super *super)
{
    uint64_t end = round_down(device->length / UNIT_BYTES, SEGMENT_UNITS);
    for (unsigned i = 0; i < SEGMENTS_SEARCHED && end > HEAD_UNITS; i++, end -= SEGMENT_UNITS) {
        struct disk_spare spare;
        const uint64_t addr = end - PAGE_UNITS;
        if (device_read(device, &spare, sizeof spare, addr * UNIT_BYTES) != 0)
            return 0;
        if (spare_parse(&spare, addr, super))
            return addr;
    }
    return 0;
}

int spare_read_base(struct device *device, char path[BASE_PATH_BYTES])
{
    const uint64_t addr = spare_find(device, &(struct disk_super){0});
    return addr ? device_read(device, path, BASE_PATH_BYTES,
                              addr * UNIT_BYTES + offsetof(struct disk_spare, base))
                : -ENOENT;
}

int spare_erase(struct device *device)
{
    struct disk_super super;
    uint64_t addr;
    for (unsigned i = 0; i < SEGMENTS_SEARCHED && (addr = spare_find(device, &super)) != 0; i++)
        TRY(device_write(device, blank, sizeof blank, addr * UNIT_BYTES));
    return 0;
}

static void set_busy(struct freemap *map, uint64_t addr, bool busy)
{
    struct group *group = &map->groups.items[addr / GROUP_UNITS];
    bits_fill(group->bits->busy, addr % GROUP_UNITS, addr % GROUP_UNITS + PAGE_UNITS, busy);
    group->pins = busy ? group->pins + 1 : group->pins - 1;
}

static bool is_free(struct freemap *map, uint64_t addr)
{
    const size_t start = addr % GROUP_UNITS, end = start + PAGE_UNITS;
    const uint64_t group = addr / GROUP_UNITS;
    return (group < map->groups.count || freemap_add_group(map) == 0) &&
           freemap_load(map, group) == 0 &&
           bits_find(map->groups.items[group].bits->busy, start, end, true) == end;
}

/* A block device may be far longer than the groups that its free map has so far. */
static bool needs_holding(const struct space *space, uint64_t addr)
{
    return !space->map.device->fixed || addr < space->limit ||
           addr / GROUP_UNITS < space->map.groups.count;
}

void spare_open(struct store *store)
{
    struct freemap *map = &store->space.map;
    struct disk_super found;
    store->spare = (struct spare){0};
    const uint64_t addr = store_is_format1(store) ? 0 : spare_find(store->device, &found);
    if (!addr || checksum_image_id(&found) != store->image || get64(store->super.sequence) == 0)
        return;
    const bool held = needs_holding(&store->space, addr);
    if (held && !is_free(map, addr))
        return;
    if (held)
        set_busy(map, addr, true);
    store->spare = (struct spare){.place = {addr, held},
                                  .current = get64(found.sum) == checksum_super(&store->super),
                                  .ahead = get64(found.sequence) > get64(store->super.sequence)};
}

int spare_retract(struct store *store)
{
    return store->spare.ahead ? spare_write(store, store->spare.place, &store->super) : 0;
}

/* Returns 0 if a file may not grow that far. */
static uint64_t best_address(struct store *store)
{
    struct freemap *map = &store->space.map;
    const struct spare_place old = store->spare.place;
    const uint64_t limit = space_limit(store->device, get64(store->super.cap));
    if (store->device->fixed)
        return limit > HEAD_UNITS ? limit - PAGE_UNITS : 0;
    uint64_t end = 0;
    if (old.held)
        set_busy(map, old.addr, false);
    const int err = backing_busy_end(map, &end);
    if (old.held)
        set_busy(map, old.addr, true);
    end = round_up(max_u64(end, HEAD_UNITS) + PAGE_UNITS, SEGMENT_UNITS);
    return !err && end <= max_u64(limit, store->device->length / UNIT_BYTES) ? end - PAGE_UNITS : 0;
}

/* Makes sure that the page is the spare's, and that writing it cannot run out of space. */
static bool take(struct store *store, uint64_t addr, struct spare_place *place)
{
    struct freemap *map = &store->space.map;
    const bool has_it = store->spare.place.held && store->spare.place.addr == addr;
    *place = (struct spare_place){addr, has_it || needs_holding(&store->space, addr)};
    if (addr == 0)
        return false;
    if (!place->held)
        return device_reserve(store->device, addr * UNIT_BYTES, PAGE_BYTES) == 0;
    if ((!has_it && !is_free(map, addr)) ||
        backing_reserve(map, addr, PAGE_UNITS, addr + PAGE_UNITS) != 0)
        return false;
    if (!has_it)
        set_busy(map, addr, true);
    return true;
}

/* A file's spare moves down only when the tail is about to be cut, so that it stays the last. */
static struct spare_place choose(struct store *store, bool may_lower)
{
    if (!store->spare.place.held && store->spare.place.addr < store->space.limit)
        store->spare.place.addr = 0; /* the cap has been raised, so it is anybody's */
    const struct spare_place old = store->spare.place;
    const uint64_t best = best_address(store);
    struct spare_place place;
    if ((may_lower || store->device->fixed || best >= old.addr) && take(store, best, &place))
        return place;
    if (old.held)
        return take(store, old.addr, &place) ? place : (struct spare_place){0};
    place.addr = space_lend_page(&store->space);
    place.held = place.addr != 0;
    return place;
}

struct spare_place spare_begin(struct store *store)
{
    return store_is_format1(store) ? (struct spare_place){0} : choose(store, false);
}

int spare_write(struct store *store, struct spare_place place, const struct disk_super *super)
{
    if (place.addr == 0)
        return 0;
    union {
        struct disk_spare spare;
        uint8_t bytes[PAGE_BYTES];
    } page = {.bytes = {0}};
    page.spare = (struct disk_spare){.super = *super, .tag = tag_for(place.addr, super)};
    if (store->base)
        memcpy(page.spare.base, store->base->record.absolute, sizeof page.spare.base);
    page.spare.super.sum = put64(checksum_super(super));
    TRY(device_write(store->device, &page, sizeof page, place.addr * UNIT_BYTES));
    /* One further on would be found first. */
    const uint64_t old = store->spare.place.addr;
    if (old > place.addr && device_reserve(store->device, old * UNIT_BYTES, PAGE_BYTES) == 0)
        return device_write(store->device, blank, sizeof blank, old * UNIT_BYTES);
    return 0;
}

void spare_end(struct store *store, struct spare_place place)
{
    const struct spare_place old = store->spare.place;
    if (old.held && old.addr != place.addr)
        space_return_page(&store->space, old.addr);
    store->spare = (struct spare){.place = place, .current = true};
}

static int move(struct store *store, bool *wrote)
{
    const struct spare *spare = &store->spare;
    if (store->failure || store_is_format1(store) || get64(store->super.sequence) == 0)
        return store->failure;
    const struct spare_place place = choose(store, true);
    *wrote = place.addr != 0 && (place.addr != spare->place.addr || !spare->current);
    if (*wrote)
        TRY(spare_write(store, place, &store->super));
    spare_end(store, place);
    return 0;
}

int spare_settle(struct store *store)
{
    bool wrote = false;
    store_lock(store);
    const int err = store_fail(store, move(store, &wrote));
    store_unlock(store);
    return err || !wrote ? err : store_fail(store, device_flush(store->device));
}
