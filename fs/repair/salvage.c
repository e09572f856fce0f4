#include "repair/salvage.h"

#include "check/claim.h"
#include "format/geometry.h"
#include "format/refs.h"

#define GROUP_BYTES (GROUP_UNITS * UNIT_BYTES)

struct scan {
    struct repair *repair;
    struct unit_set used, unknown, dead;
    bool dead_list_sound;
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

static int try_page(struct scan *scan, uint64_t addr, bool certain)
{
    struct store *store = scan->repair->store;
    struct disk_block block;
    const struct disk_header *header = &block.header;
    if (store_read_data(store, addr, 0, &block, sizeof block) != 0 ||
        verify_read(&block, store->image, addr) != 0 || get64(header->birth) > store->committed ||
        header->type == BLOCK_MAP || header->type == BLOCK_DEAD || header->type == BLOCK_REFERENCES)
        return 0;
    TRY(unit_set_add(&scan->used, addr, PAGE_UNITS));
    TRY(refs_of_block(&block, &(struct ref_visitor){pass_over, protect_data, scan}));
    struct block_id id = {(enum block_type)header->type, get32(header->owner), header->level};
    return ARRAY_PUSH(&scan->repair->strays,
                      (struct stray){id, {header->addr, header->birth, header->sum}, certain});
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
        if ((unknown || unit_set_has_all(&scan->used, addr, PAGE_UNITS)) &&
            !unit_set_has_any(&survey->live, addr, PAGE_UNITS) &&
            !unit_set_has_any(&scan->dead, addr, PAGE_UNITS))
            TRY(try_page(scan, addr, !unknown && scan->dead_list_sound));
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
    for (size_t i = 0; i < survey->problems.count; i++)
        scan->dead_list_sound &= survey->problems.items[i].kind != FOUND_DEAD_LIST;
    for (size_t i = 0; i < survey->dead.count; i++)
        TRY(unit_set_add(&scan->dead, survey->dead.items[i].addr, survey->dead.items[i].units));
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
    struct scan scan = {.repair = repair, .dead_list_sound = true};
    int err = scan_image(&scan);
    unit_set_free(&scan.used);
    unit_set_free(&scan.unknown);
    unit_set_free(&scan.dead);
    return err;
}

/* The index of the first stray that does not sort before this type and owner. */
static size_t first_stray(const struct repair *repair, const struct block_id *id)
{
    size_t low = 0, high = repair->strays.count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (by_owner(&repair->strays.items[middle].id, id) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct gathering {
    struct salvaged *salvaged;
    bool lost; /* a node of the tree is unreadable */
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

static int on_node(void *context, const struct visited *at)
{
    struct gathering *gathering = context;
    gathering->lost |= at->error != 0;
    if (at->error)
        return error_is_damage(at->error) ? 0 : at->error;
    return keep_entries(gathering->salvaged, at->node, true);
}

/* Of entries with one key, the one salvaged first stays first. */
static int by_key(const void *left, const void *right)
{
    const struct salvaged_entry *a = left, *b = right;
    return a->key != b->key ? compare_u64(a->key, b->key) : compare_u64(a->offset, b->offset);
}

int salvage_entries(struct repair *repair, const struct btree *tree, struct salvaged *salvaged)
{
    /* A revived inode has no root, and only strays to go on. */
    struct gathering gathering = {salvaged, ptr_is_null(tree->root)};
    TRY(btree_visit(tree, &(struct tree_visitor){.node = on_node, .context = &gathering}));
    const struct block_id id = {tree->type, tree->owner, 0};
    for (size_t i = first_stray(repair, &id); gathering.lost && i < repair->strays.count; i++) {
        const struct stray *stray = &repair->strays.items[i];
        if (by_owner(&stray->id, &id) != 0)
            break;
        struct disk_block node;
        int err = store_copy_block(repair->store, &stray->ptr, stray->id, &node);
        if (!error_is_damage(err))
            TRY(err ? err : keep_entries(salvaged, &node, stray->certain));
    }
    salvaged->incomplete = gathering.lost;
    ARRAY_SORT(&salvaged->entries, by_key);
    return 0;
}

void salvage_free(struct salvaged *salvaged)
{
    ARRAY_FREE(&salvaged->entries);
    ARRAY_FREE(&salvaged->bytes);
}
