#include "repair/strays.h"

#include "check/claim.h"
#include "check/witness.h"
#include "format/geometry.h"
#include "format/refs.h"

#include <stdlib.h>

#define GROUP_BYTES (GROUP_UNITS * UNIT_BYTES)

struct scan {
    struct repair *repair;
    struct unit_set used, unknown;
    struct unit_set vouched, vouched_in_base; /* the first units of what lies below a certain one */
    enum block_type type;                     /* of the tree that is being vouched for */
};

static int protect_data(void *context, struct data_ref ref)
{
    struct scan *scan = context;
    uint64_t addr = get64(*ref.addr);
    return addr + ref.units <= claim_limit(scan->repair->store)
               ? unit_set_add(&scan->used, addr, ref.units)
               : 0;
}

static int pass_over(void *context, struct disk_ptr *ptr, struct block_id id)
{
    (void)context, (void)ptr, (void)id; /* the scan meets children by itself */
    return 0;
}

static int add_stray(struct scan *scan, const struct disk_header *header, bool certain)
{
    const struct block_id id = {(enum block_type)header->type, get32(header->owner), header->level};
    return ARRAY_PUSH(&scan->repair->strays,
                      (struct stray){id, {header->addr, header->birth, header->sum}, certain});
}

/* The children of a certain stray are certain too. No scan would meet those in a branch's base. */
static int vouch(void *context, struct disk_ptr *ptr, struct block_id id)
{
    struct scan *scan = context;
    struct store *store = scan->repair->store;
    const bool in_base = store_in_base(store, ptr_addr(ptr));
    struct unit_set *seen = in_base ? &scan->vouched_in_base : &scan->vouched;
    const uint64_t addr = ptr_addr(ptr) - (in_base ? BASE_BIT : 0);
    if (id.type != scan->type || claim_is_outside(store, ptr_addr(ptr), ptr_units(ptr)) ||
        unit_set_has_any(seen, addr, 1))
        return 0;
    struct disk_block block;
    const int err = store_copy_block(store, ptr, id, &block);
    if (err)
        return error_is_damage(err) ? 0 : err;
    TRY(unit_set_add(seen, addr, 1));
    if (in_base)
        TRY(add_stray(scan, &block.header, true));
    return refs_of_block(&block, &(struct ref_visitor){vouch, NULL, scan});
}

/* Nothing that was born after the newest snapshot is dead, once its deletion is done. */
static bool is_certain(const struct scan *scan, bool unknown, uint64_t addr, uint64_t birth)
{
    const struct repair *repair = scan->repair;
    const struct disk_roots *roots = &repair->store->roots;
    const bool in_use = !unknown || unit_set_has_any(&repair->survey.claimed, addr, 1);
    const bool too_young = birth > get64(roots->shared_generation) &&
                           get64(roots->sweep_next) >= get64(roots->sweep_end);
    return in_use && (repair->dead_is_known || too_young);
}

static bool is_accounted_for(const struct repair *repair, uint64_t addr, uint64_t units)
{
    return unit_set_has_any(&repair->survey.live, addr, units) ||
           unit_set_has_any(&repair->dead, addr, units);
}

static int try_block(struct scan *scan, uint64_t addr, uint64_t units, bool unknown)
{
    struct store *store = scan->repair->store;
    struct disk_block block;
    const struct disk_header *header = &block.header;
    if (store_read_stray(store, addr, units, &block) != 0)
        return store_doubt(store, addr, 0);
    if (get64(header->birth) > store->committed || header->type == BLOCK_MAP ||
        header->type == BLOCK_DEAD || header->type == BLOCK_REFERENCES)
        return 0;
    TRY(unit_set_add(&scan->used, addr, units));
    TRY(refs_of_block(&block, &(struct ref_visitor){pass_over, protect_data, scan}));
    if (is_accounted_for(scan->repair, addr, units))
        return 0;
    const bool certain = is_certain(scan, unknown, addr, get64(header->birth));
    scan->type = (enum block_type)header->type;
    if (certain)
        TRY(refs_of_block(&block, &(struct ref_visitor){vouch, NULL, scan}));
    return add_stray(scan, header, certain);
}

/* A wrong pointer can claim a snapshot's block, and so hide all below it from the survey. Where the
 * free map is lost, only a scan of every block protects the data there. */
static bool is_worth_reading(const struct scan *scan, bool unknown, uint64_t addr, uint64_t units)
{
    const struct repair *repair = scan->repair;
    return range_is_valid(addr, units) && addr + units <= claim_limit(repair->store) &&
           (unknown || unit_set_has_all(&scan->used, addr, units)) &&
           !(scan->unknown.count > 0 ? unit_set_has_any(&repair->survey.file_data, addr, units)
                                     : is_accounted_for(repair, addr, units));
}

/* No checksum says whether a page in which no block shows was read correctly. */
static int read_twice(struct store *store, uint64_t page, uint8_t bytes[PAGE_BYTES])
{
    uint8_t again[PAGE_BYTES];
    if (store_read_data(store, page, 0, bytes, PAGE_BYTES) != 0 ||
        store_read_data(store, page, 0, again, PAGE_BYTES) != 0)
        return -EIO;
    return memcmp(bytes, again, PAGE_BYTES) == 0 ? 0 : ERR_FLAKY;
}

/* A packed block can start at any unit. */
static int scan_page(struct scan *scan, uint64_t page, bool unknown)
{
    uint8_t bytes[PAGE_BYTES];
    bool loaded = false;
    for (uint64_t addr = page; addr < page + PAGE_UNITS; addr++) {
        if (!is_worth_reading(scan, unknown, addr, 1))
            continue;
        const int err = loaded ? 0 : read_twice(scan->repair->store, page, bytes);
        if (err)
            return err == ERR_FLAKY ? err : 0;
        loaded = true;
        const uint64_t units =
            header_units_at((const struct disk_header *)&bytes[(addr - page) * UNIT_BYTES], addr);
        if (is_worth_reading(scan, unknown, addr, units))
            TRY(try_block(scan, addr, units, unknown));
    }
    return 0;
}

static int scan_group(struct scan *scan, uint64_t group)
{
    const struct survey *survey = &scan->repair->survey;
    const uint64_t base = group * GROUP_UNITS,
                   end = min_u64(base + GROUP_UNITS, claim_limit(survey->store));
    const bool unknown = unit_set_has_any(&scan->unknown, group, 1);
    if (!unknown && !unit_set_has_any(&scan->used, base, GROUP_UNITS))
        return 0;
    for (uint64_t addr = base + group_fixed_units(group); addr < end; addr += PAGE_UNITS)
        TRY(scan_page(scan, addr, unknown));
    return 0;
}

static int by_owner(const struct block_id *a, const struct block_id *b)
{
    return compare_u64((uint64_t)a->type << 32 | a->owner, (uint64_t)b->type << 32 | b->owner);
}

static int by_owner_and_trust(const void *left, const void *right)
{
    const struct stray *a = left, *b = right;
    int order = by_owner(&a->id, &b->id);
    if (order == 0)
        order = b->certain - a->certain;
    return order ? order : compare_u64(get64(b->ptr.birth), get64(a->ptr.birth));
}

static int scan_image(struct scan *scan)
{
    struct repair *repair = scan->repair;
    const struct survey *survey = &repair->survey;
    TRY(claim_read_map(repair->store, &scan->used, &scan->unknown));
    repair->dead_is_known = true;
    for (size_t i = 0; i < survey->problems.count; i++)
        repair->dead_is_known &= survey->problems.items[i].kind != FOUND_DEAD_LIST;
    for (size_t i = 0; i < survey->dead.count; i++)
        TRY(unit_set_add(&repair->dead, survey->dead.items[i].addr, survey->dead.items[i].units));
    for (uint64_t group = 0; survey->lost_blocks; group++) {
        group = device_skip_hole(repair->store->device, group * GROUP_BYTES) / GROUP_BYTES;
        if (group * GROUP_UNITS >= claim_limit(repair->store))
            break;
        TRY(scan_group(scan, group));
    }
    for (size_t i = 0; i < repair->strays.count; i++) {
        struct stray *stray = &repair->strays.items[i];
        stray->certain =
            stray->certain || unit_set_has_any(&scan->vouched, ptr_addr(&stray->ptr), 1);
    }
    ARRAY_SORT(&repair->strays, by_owner_and_trust);

    for (size_t group = 0; group < survey->claimed.groups.count; group++)
        TRY(unit_set_merge(&scan->used, group, unit_set_bitmap(&survey->claimed, group)));
    return freemap_replace(&repair->store->space.map, &scan->used);
}

int strays_find(struct repair *repair)
{
    struct scan scan = {.repair = repair};
    int err = scan_image(&scan);
    unit_set_free(&scan.used);
    unit_set_free(&scan.unknown);
    unit_set_free(&scan.vouched);
    unit_set_free(&scan.vouched_in_base);
    return err;
}

static bool is_stray_of(const struct repair *repair, const struct stray *stray,
                        enum block_type type, uint32_t owner)
{
    return stray && stray < repair->strays.items + repair->strays.count && stray->id.type == type &&
           stray->id.owner == owner;
}

const struct stray *strays_first(const struct repair *repair, enum block_type type, uint32_t owner)
{
    size_t low = 0, high = repair->strays.count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (by_owner(&repair->strays.items[middle].id, &(struct block_id){type, owner, 0}) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    const struct stray *first = low < repair->strays.count ? &repair->strays.items[low] : NULL;
    return is_stray_of(repair, first, type, owner) ? first : NULL;
}

const struct stray *strays_next(const struct repair *repair, const struct stray *stray)
{
    return is_stray_of(repair, stray + 1, stray->id.type, stray->id.owner) ? stray + 1 : NULL;
}

static int count_down(void *unreached, const struct visited *at)
{
    if ((*(size_t *)unreached)-- == 0)
        return -ENOENT;
    return at->error;
}

const struct stray *strays_root(struct repair *repair, enum block_type type, uint32_t owner)
{
    const struct stray *top = NULL;
    size_t unreached = 0;
    for (const struct stray *stray = strays_first(repair, type, owner); stray && stray->certain;
         stray = strays_next(repair, stray), unreached++)
        if (!top || stray->id.level > top->id.level)
            top = stray;
    struct disk_ptr root = top ? top->ptr : (struct disk_ptr){0};
    const int err = btree_visit(&(struct btree){repair->store, &root, type, owner, NULL},
                                &(struct tree_visitor){.node = count_down, .context = &unreached});
    return !err && unreached == 0 ? top : NULL;
}
