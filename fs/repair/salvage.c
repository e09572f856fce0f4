#include "repair/salvage.h"

#include "check/claim.h"
#include "format/geometry.h"
#include "format/refs.h"

#include <stdlib.h>

#define GROUP_BYTES (GROUP_UNITS * UNIT_BYTES)

struct scan {
    struct repair *repair;
    struct unit_set used, unknown;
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

static int try_block(struct scan *scan, uint64_t addr, uint64_t units, bool certain)
{
    struct store *store = scan->repair->store;
    struct disk_block block;
    const struct disk_header *header = &block.header;
    if (store_read_stray(store, addr, units, &block) != 0 ||
        get64(header->birth) > store->committed || header->type == BLOCK_MAP ||
        header->type == BLOCK_DEAD || header->type == BLOCK_REFERENCES)
        return 0;
    TRY(unit_set_add(&scan->used, addr, units));
    TRY(refs_of_block(&block, &(struct ref_visitor){pass_over, protect_data, scan}));
    struct block_id id = {(enum block_type)header->type, get32(header->owner), header->level};
    return ARRAY_PUSH(&scan->repair->strays,
                      (struct stray){id, {header->addr, header->birth, header->sum}, certain});
}

static bool may_be_stray(const struct scan *scan, bool unknown, uint64_t addr, uint64_t units)
{
    const struct repair *repair = scan->repair;
    return range_is_valid(addr, units) && addr + units <= claim_limit(repair->store) &&
           (unknown || unit_set_has_all(&scan->used, addr, units)) &&
           !unit_set_has_any(&repair->survey.live, addr, units) &&
           !unit_set_has_any(&repair->dead, addr, units);
}

/* A packed block can start at any unit. */
static int scan_page(struct scan *scan, uint64_t page, bool unknown)
{
    uint8_t bytes[PAGE_BYTES];
    bool loaded = false;
    for (uint64_t addr = page; addr < page + PAGE_UNITS; addr++) {
        if (!may_be_stray(scan, unknown, addr, 1))
            continue;
        if (!loaded && store_read_data(scan->repair->store, page, 0, bytes, sizeof bytes) != 0)
            return 0;
        loaded = true;
        const uint64_t units =
            header_units_at((const struct disk_header *)&bytes[(addr - page) * UNIT_BYTES], addr);
        if (may_be_stray(scan, unknown, addr, units))
            TRY(try_block(scan, addr, units, !unknown && scan->repair->dead_is_known));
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
    ARRAY_SORT(&repair->strays, by_owner_and_trust);

    for (size_t group = 0; group < survey->claimed.groups.count; group++)
        TRY(unit_set_merge(&scan->used, group, unit_set_bitmap(&survey->claimed, group)));
    return freemap_replace(&repair->store->space.map, &scan->used);
}

int salvage_begin(struct repair *repair)
{
    struct scan scan = {.repair = repair};
    int err = scan_image(&scan);
    unit_set_free(&scan.used);
    unit_set_free(&scan.unknown);
    return err;
}

static bool is_stray_of(const struct repair *repair, const struct stray *stray,
                        enum block_type type, uint32_t owner)
{
    return stray && stray < repair->strays.items + repair->strays.count && stray->id.type == type &&
           stray->id.owner == owner;
}

const struct stray *salvage_first_stray(const struct repair *repair, enum block_type type,
                                        uint32_t owner)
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

struct counting {
    struct store *store;
    size_t strays; /* that have not been reached */
};

static int count_node(void *context, const struct visited *at)
{
    struct counting *counting = context;
    counting->strays -= !store_in_base(counting->store, ptr_addr(at->ptr));
    return at->error;
}

const struct stray *salvage_root(struct repair *repair, enum block_type type, uint32_t owner)
{
    const struct stray *top = NULL;
    struct counting counting = {.store = repair->store};
    for (const struct stray *stray = salvage_first_stray(repair, type, owner);
         is_stray_of(repair, stray, type, owner) && stray->certain; stray++, counting.strays++)
        if (!top || stray->id.level > top->id.level)
            top = stray;
    struct disk_ptr root = top ? top->ptr : (struct disk_ptr){0};
    const int err = btree_visit(&(struct btree){repair->store, &root, type, owner, NULL},
                                &(struct tree_visitor){.node = count_node, .context = &counting});
    return !err && counting.strays == 0 ? top : NULL;
}

struct gathering {
    struct salvaged *salvaged;
    struct key_range run; /* of keys since the last lost node; empty if `first` is above `last` */
    bool after_loss;
};

static int keep_entries(struct salvaged *salvaged, const struct disk_block *node, bool certain)
{
    for (unsigned i = 0; i < node_count(node); i++) {
        struct node_entry entry = node_entry(node, i);
        TRY(ARRAY_RESERVE(&salvaged->bytes, entry.size));
        TRY(ARRAY_PUSH(&salvaged->entries, (struct salvaged_entry){entry.key, salvaged->bytes.count,
                                                                   entry.size, certain}));
        memcpy(salvaged->bytes.items + salvaged->bytes.count, entry.value, entry.size);
        salvaged->bytes.count += entry.size;
    }
    return 0;
}

static int account_for(struct salvaged *salvaged, struct key_range range)
{
    return range.first <= range.last ? ARRAY_PUSH(&salvaged->known, range) : 0;
}

static int on_node(void *context, const struct visited *at)
{
    struct gathering *gathering = context;
    if (!at->error)
        return keep_entries(gathering->salvaged, at->node, true);
    TRY(error_is_damage(at->error) ? account_for(gathering->salvaged, gathering->run) : at->error);
    gathering->salvaged->incomplete = gathering->after_loss = true;
    gathering->run = (struct key_range){1, 0};
    return 0;
}

static int on_entry(void *context, const struct visited *at, unsigned index)
{
    struct gathering *gathering = context;
    gathering->run.last = node_key(at->node, index);
    if (gathering->after_loss)
        gathering->run.first = gathering->run.last;
    gathering->after_loss = false;
    return 0;
}

static int gather_tree(const struct btree *tree, struct salvaged *salvaged)
{
    struct gathering gathering = {.salvaged = salvaged};
    salvaged->incomplete = false;
    TRY(btree_visit(
        tree, &(struct tree_visitor){.node = on_node, .entry = on_entry, .context = &gathering}));
    return gathering.after_loss
               ? 0
               : account_for(salvaged, (struct key_range){gathering.run.first, UINT64_MAX});
}

static int gather_stray(struct repair *repair, const struct stray *stray, struct salvaged *salvaged)
{
    struct disk_block node;
    const int err = store_copy_block(repair->store, &stray->ptr, stray->id, &node);
    if (err)
        return error_is_damage(err) ? 0 : err;
    if (stray->certain && node_is_leaf(&node))
        TRY(account_for(salvaged, (struct key_range){node_key(&node, 0),
                                                     node_key(&node, node_count(&node) - 1)}));
    return keep_entries(salvaged, &node, stray->certain);
}

static int by_first(const void *a, const void *b)
{
    return compare_u64(((const struct key_range *)a)->first, ((const struct key_range *)b)->first);
}

static void join_ranges(struct salvaged *salvaged)
{
    ARRAY_SORT(&salvaged->known, by_first);
    struct key_range *ranges = salvaged->known.items;
    size_t kept = 0;
    for (size_t i = 0; i < salvaged->known.count; i++)
        if (kept > 0 && ranges[i].first <= ranges[kept - 1].last)
            ranges[kept - 1].last = max_u64(ranges[kept - 1].last, ranges[i].last);
        else
            ranges[kept++] = ranges[i];
    salvaged->known.count = kept;
}

/* Of entries with one key, the one salvaged first stays first. */
static int by_key(const void *left, const void *right)
{
    const struct salvaged_entry *a = left, *b = right;
    return a->key != b->key ? compare_u64(a->key, b->key) : compare_u64(a->offset, b->offset);
}

int salvage_reachable(const struct btree *tree, struct salvaged *salvaged)
{
    TRY(gather_tree(tree, salvaged));
    ARRAY_SORT(&salvaged->entries, by_key);
    return 0;
}

int salvage_entries(struct repair *repair, const struct btree *tree, struct salvaged *salvaged)
{
    /* A revived inode has no root, and only strays to go on. */
    salvaged->incomplete = true;
    if (!ptr_is_null(tree->root))
        TRY(gather_tree(tree, salvaged));
    for (const struct stray *stray = salvage_first_stray(repair, tree->type, tree->owner);
         salvaged->incomplete && is_stray_of(repair, stray, tree->type, tree->owner); stray++)
        TRY(gather_stray(repair, stray, salvaged));
    ARRAY_SORT(&salvaged->entries, by_key);
    join_ranges(salvaged);
    return 0;
}

static int within(const void *key, const void *item)
{
    const struct key_range *range = item;
    return (*(const uint64_t *)key > range->last) - (*(const uint64_t *)key < range->first);
}

bool salvage_accounts_for(const struct salvaged *salvaged, uint64_t key)
{
    return salvaged->known.count > 0 && bsearch(&key, salvaged->known.items, salvaged->known.count,
                                                sizeof *salvaged->known.items, within);
}

int salvage_account_too(struct salvaged *salvaged, const struct salvaged *other)
{
    for (size_t i = 0; i < other->known.count; i++)
        TRY(account_for(salvaged, other->known.items[i]));
    join_ranges(salvaged);
    return 0;
}

void salvage_free(struct salvaged *salvaged)
{
    ARRAY_FREE(&salvaged->entries);
    ARRAY_FREE(&salvaged->bytes);
    ARRAY_FREE(&salvaged->known);
}
