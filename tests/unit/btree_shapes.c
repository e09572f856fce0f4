/* The B-tree on its own: textbook examples, and random changes that must keep B1 and B2. */
#include "base/size.h"
#include "btree/node.h"
#include "tests/support/memdev.h"
#include "tests/support/must.h"
#include "tests/support/random.h"

#include <criterion/criterion.h>
#include <ctype.h>

static struct memdev *disk;
static struct store store;
static struct disk_ptr root;
static le64 units;
static const struct btree tree = {&store, &root, BLOCK_DIRECTORY, ROOT_INODE, &units};

static void start(unsigned cap)
{
    disk = memdev_new();
    MUST(store_create(&store, &disk->device, &(struct disk_super){.max_keys = put16(cap)}, MIB));
}

static void stop(void)
{
    store_close(&store);
    memdev_free(disk);
}

TestSuite(btree, .fini = stop);

/* A value is a function of its key and size. */
static int change(int (*how)(const struct btree *, struct node_entry), uint64_t key, size_t size)
{
    uint8_t value[MAX_VALUE];
    random_fill(key + size, 1, value, size);
    const struct disk_ptr old_root = root;
    const le64 old_units = units;
    MUST(txn_begin(&store, RESERVE_ALL));
    int err = txn_end(&store, how(&tree, (struct node_entry){key, value, size}));
    if (err) {
        root = old_root;
        units = old_units;
    }
    return err;
}

static int remove_entry(const struct btree *from, struct node_entry entry)
{
    return btree_remove(from, entry.key);
}

/* ---- Trees as text: levels are separated by '/', and a key is a number or a capital letter. */

static bool next_key(const char **text, uint64_t *key)
{
    *text += strspn(*text, " ");
    if (isupper((unsigned char)**text)) {
        *key = 1000 + (uint64_t) * (*text)++;
        return true;
    }
    char *end;
    *key = strtoull(*text, &end, 10);
    bool found = end != *text;
    *text = end;
    return found;
}

static void print_level(FILE *out, const struct disk_block *node, unsigned level)
{
    for (unsigned i = 0; node->header.level > level && i <= node_count(node); i++) {
        const struct disk_block *child;
        MUST(node_read_child(&tree, node, i, &child));
        print_level(out, child, level);
    }
    for (unsigned i = 0; node->header.level == level && i < node_count(node); i++) {
        const int key = (int)node_key(node, i);
        fputs(i ? " " : " [", out);
        fprintf(out, key < 1000 ? "%d" : "%c", key % 1000);
        fputs(i + 1 < node_count(node) ? "" : "]", out);
    }
}

/* Builds the next node that `levels[level]` describes, and those below it. */
static void build_node(const char *levels[], unsigned level, struct disk_ptr *ptr)
{
    struct disk_block *node;
    MUST(node_create(&tree, level, ptr, &node));
    if (level > 0)
        build_node(levels, level - 1, &node->first_child);
    levels[level] = strchr(levels[level], '[') + 1;
    for (uint64_t key; next_key(&levels[level], &key);) {
        struct disk_ptr right = {0};
        if (level > 0)
            build_node(levels, level - 1, &right);
        node_put(node, node_count(node), (struct node_entry){key, "v", 1}, &right);
    }
}

static void start_with(unsigned cap, const char *two_levels)
{
    start(cap);
    MUST(txn_begin(&store, RESERVE_ALL));
    build_node((const char *[]){strchr(two_levels, '/'), two_levels}, 1, &root);
    MUST(txn_end(&store, 0));
}

static void expect(int (*how)(const struct btree *, struct node_entry), const char *keys,
                   const char *shape)
{
    for (uint64_t key; next_key(&keys, &key);)
        cr_assert_eq(change(how, key, 1), 0);
    char text[512] = "   ";
    const struct disk_block *top;
    if (node_read_root(&tree, &top) == 0) {
        FILE *out = fmemopen(text, sizeof text, "w");
        for (unsigned level = top->header.level + 1U; level-- > 0;) {
            fputs(" /", out);
            print_level(out, top, level);
        }
        fclose(out);
    }
    cr_assert_str_eq(text + 3, shape);
}

Test(btree, splits_full_nodes_on_the_way_down_at_cap_3)
{
    start(3);
    expect(btree_insert, "5 9 3 7", "[5] / [3] [7 9]");
    expect(btree_insert, "1 2 8 6", "[5 8] / [1 2 3] [6 7] [9]");
    expect(btree_insert, "0", "[2 5 8] / [0 1] [3] [6 7] [9]");
    expect(btree_insert, "4", "[5] / [2] [8] / [0 1] [3 4] [6 7] [9]");
}

Test(btree, grows_at_the_root_at_cap_5)
{
    start_with(5, "[23 51 61 71] / [2 10] [30 32 39 43 44] [52 59 60] [67 68] [73 85 88 96]");
    expect(btree_insert, "90 45",
           "[23 39 51 61 71] / [2 10] [30 32] [43 44 45] [52 59 60] [67 68] [73 85 88 90 96]");
    expect(btree_insert, "84",
           "[51] / [23 39] [61 71 88] / [2 10] [30 32] [43 44 45] [52 59 60] [67 68] [73 84 85] "
           "[90 96]");
}

Test(btree, splits_at_half_the_cap_at_cap_4)
{
    start_with(4, "[G R] / [B E] [J K P] [T W]");
    expect(btree_insert, "M N", "[G M R] / [B E] [J K] [N P] [T W]");
}

Test(btree, borrows_merges_and_shrinks_to_nothing)
{
    start_with(3, "[4 8] / [1 2 3] [5] [9]");
    expect(remove_entry, "5", "[3 8] / [1 2] [4] [9]");
    expect(remove_entry, "3", "[2 8] / [1] [4] [9]");
    expect(remove_entry, "9", "[2] / [1] [4 8]");
    expect(btree_insert, "6", "[2] / [1] [4 6 8]");
    expect(remove_entry, "1", "[4] / [2] [6 8]");
    expect(remove_entry, "2", "[4 6 8]");
    expect(remove_entry, "6 4 8", "");
    cr_assert_eq(store.space.map.used, 0);
}

/* ---- Random changes. */

#define KEYS 1500U

static size_t sizes[KEYS]; /* the model: 0 for a key that is absent */

struct audit {
    uint64_t next; /* every key below it has been accounted for */
    uint64_t nodes;
};

static uint64_t present_from(uint64_t key)
{
    while (key < KEYS && !sizes[key])
        key++;
    return key;
}

static bool matches_model(struct node_entry entry, uint64_t key)
{
    uint8_t value[MAX_VALUE];
    random_fill(key + entry.size, 1, value, entry.size);
    return entry.key == key && key < KEYS && entry.size == sizes[key] &&
           memcmp(entry.value, value, entry.size) == 0;
}

/* Reading a child checks its level, so all leaves are at one depth. */
static void audit_node(struct audit *audit, const struct disk_block *node)
{
    const unsigned cap = tree_cap(&tree), count = node_count(node);
    const bool is_root = audit->nodes++ == 0;
    const bool b1 = (!cap || count <= cap) && node_used(node) <= node_limit(node);
    const bool b2 =
        is_root ? count > 0 : node_used(node) >= NODE_MIN_BYTES || (cap && count >= (cap - 1) / 2);
    REQUIRE(b1 && b2);
    for (unsigned i = 0; i <= count; i++) {
        const struct disk_block *child;
        if (!node_is_leaf(node)) {
            MUST(node_read_child(&tree, node, i, &child));
            audit_node(audit, child);
        }
        if (i < count) {
            audit->next = present_from(audit->next);
            REQUIRE(matches_model(node_entry(node, i), audit->next++));
        }
    }
}

/* Returns the number of levels. */
static unsigned audit_tree(void)
{
    struct audit audit = {0};
    const struct disk_block *top = NULL;
    if (node_read_root(&tree, &top) == 0)
        audit_node(&audit, top);
    REQUIRE(present_from(audit.next) == KEYS);
    REQUIRE(get64(units) == audit.nodes * PAGE_UNITS && store.space.map.used == get64(units));
    return top ? top->header.level + 1U : 0;
}

static void audit_searches(uint64_t key)
{
    struct node_entry entry;
    int err = btree_find(&tree, key, &entry);
    REQUIRE(sizes[key] ? !err && matches_model(entry, key) : err == -ENOENT);

    uint64_t after = present_from(key), before = key;
    err = btree_at_or_after(&tree, key, &entry);
    REQUIRE(after < KEYS ? !err && matches_model(entry, after) : err == -ENOENT);
    while (before > 0 && !sizes[before])
        before--;
    err = btree_at_or_before(&tree, key, &entry);
    REQUIRE(sizes[before] ? !err && matches_model(entry, before) : err == -ENOENT);

    struct btree_cursor cursor;
    MUST(btree_seek(&cursor, &tree, key));
    for (unsigned i = 0; i < 12 && after < KEYS; i++, after = present_from(after + 1))
        REQUIRE(btree_next(&cursor, &entry) == 0 && matches_model(entry, after));
    REQUIRE(after < KEYS || btree_next(&cursor, &entry) == -ENOENT);
}

static void change_at_random(uint64_t *random, unsigned insert_percent)
{
    static const size_t choices[] = {sizeof(struct disk_dirent) + 1, sizeof(struct disk_dirent) + 1,
                                     sizeof(struct disk_dirent) + MAX_NAME, MAX_VALUE};
    uint64_t key = random_below(random, KEYS);
    /* Runs of short entries and of long ones are what overflows a parent on removal. */
    size_t size = choices[(random_percent(random, 80) ? key / 100 : random_next(random)) % 4];
    if (random_percent(random, insert_percent)) {
        REQUIRE(change(btree_insert, key, size) == (sizes[key] ? -EEXIST : 0));
        size = sizes[key] ? sizes[key] : size;
    } else {
        if (random_percent(random, 90))
            key = present_from(key) < KEYS ? present_from(key) : present_from(0) % KEYS;
        size = random_percent(random, 20) ? size : 0;
        REQUIRE(change(size ? btree_update : remove_entry, key, size) ==
                (sizes[key] ? 0 : -ENOENT));
        size = sizes[key] ? size : 0;
    }
    sizes[key] = size;
    audit_searches(random_below(random, KEYS));
}

static void fill_and_empty(unsigned cap, unsigned levels)
{
    start(cap);
    uint64_t random = cap;
    for (unsigned round = 0; round < 3; round++) {
        unsigned deepest = 0;
        for (unsigned i = 0; i < 4 * KEYS || !ptr_is_null(&root); i++) {
            change_at_random(&random, i < 2 * KEYS ? 92 : i < 4 * KEYS ? 55 : 10);
            if (i % 16 == 0)
                deepest = (unsigned)max_u64(deepest, audit_tree());
        }
        cr_assert_eq(audit_tree(), 0);
        cr_assert_geq(deepest, levels);
    }
}

Test(btree, keeps_its_invariants_at_cap_3)
{
    fill_and_empty(3, 6);
}

Test(btree, keeps_its_invariants_at_cap_4)
{
    fill_and_empty(4, 5);
}

Test(btree, keeps_its_invariants_at_cap_5)
{
    fill_and_empty(5, 5);
}

Test(btree, keeps_its_invariants_when_bytes_run_out_before_the_cap)
{
    fill_and_empty(40, 3);
}

Test(btree, keeps_its_invariants_without_a_cap)
{
    fill_and_empty(0, 3);
}

static void mark_inner_keys(const struct disk_block *node, bool inner[KEYS])
{
    for (unsigned i = 0; !node_is_leaf(node) && i <= node_count(node); i++) {
        const struct disk_block *child;
        MUST(node_read_child(&tree, node, i, &child));
        mark_inner_keys(child, inner);
        if (i < node_count(node))
            inner[node_key(node, i)] = true;
    }
}

/* Removes the short entries of inner nodes, each of which has a long one before it to take its
 * place. Returns how many removals split a node. */
static unsigned lift_long_entries(unsigned cap, unsigned levels_before, unsigned levels_after)
{
    start(cap);
    for (uint64_t key = 0; key < KEYS; key++)
        MUST(change(btree_insert, key, sizes[key] = sizeof(struct disk_dirent) + 1));
    bool inner[KEYS] = {0};
    const struct disk_block *top;
    MUST(node_read_root(&tree, &top));
    mark_inner_keys(top, inner);
    for (uint64_t key = 1; key < KEYS; key++)
        if (inner[key])
            MUST(change(btree_update, key - 1,
                        sizes[key - 1] = sizeof(struct disk_dirent) + MAX_NAME));
    cr_assert_eq(audit_tree(), levels_before);

    unsigned splits = 0;
    for (uint64_t key = 1; key < KEYS; key++) {
        if (!inner[key])
            continue;
        const uint64_t before = get64(units);
        MUST(change(remove_entry, key, sizes[key] = 0));
        splits += get64(units) > before;
        audit_tree();
    }
    cr_assert_eq(audit_tree(), levels_after);
    return splits;
}

Test(btree, a_removal_that_lifts_a_longer_entry_splits_its_parent)
{
    cr_assert_gt(lift_long_entries(30, 3, 3), 0);
}

Test(btree, a_removal_that_lifts_a_longer_entry_can_add_a_level)
{
    cr_assert_gt(lift_long_entries(100, 2, 3), 0);
}
