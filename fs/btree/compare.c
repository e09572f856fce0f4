#include "btree/compare.h"

#include "btree/node.h"

/* What comes next on one side: a subtree, an entry, or neither at the end. */
struct front {
    const struct disk_ptr *subtree;
    unsigned level;
    struct node_entry entry;
};

void compare_start(struct comparison *comparison, enum compare_side side, const struct btree *tree)
{
    struct compare_walk *walk = &comparison->walks[side];
    walk->store = tree->store;
    walk->id = (struct block_id){tree->type, tree->owner, ANY_LEVEL};
    walk->root = *tree->root;
    walk->path.count = walk->floor = 0;
}

int compare_start_single(struct comparison *comparison, enum compare_side side,
                         struct node_entry entry)
{
    struct compare_walk *walk = &comparison->walks[side];
    struct disk_ptr null = {0};
    compare_start(comparison, side, &(struct btree){.root = &null});
    TRY(ARRAY_RESERVE(&walk->path, 1));
    struct compare_step *step = &walk->path.items[walk->path.count++];
    step->node.header = (struct disk_header){0};
    step->at = 0;
    node_put(&step->node, 0, entry, NULL);
    return 0;
}

static struct front front_of(struct compare_walk *walk)
{
    if (!ptr_is_null(&walk->root))
        return (struct front){.subtree = &walk->root, .level = ANY_LEVEL};
    for (; walk->path.count > 0; walk->path.count--) {
        struct compare_step *step = &walk->path.items[walk->path.count - 1];
        step->at |= node_is_leaf(&step->node);
        if (step->at % 2 == 0)
            return (struct front){.subtree = node_child(&step->node, step->at / 2),
                                  .level = step->node.header.level - 1U};
        if (step->at / 2 < node_count(&step->node))
            return (struct front){.entry = node_entry(&step->node, step->at / 2)};
    }
    return (struct front){0};
}

static void pass(struct compare_walk *walk)
{
    if (walk->path.count > 0)
        walk->path.items[walk->path.count - 1].at++;
    walk->root = (struct disk_ptr){0};
}

/* Keys must rise, which keeps a subtree that a damaged image links twice from being walked twice.
 */
static int pass_entry(struct compare_walk *walk, uint64_t key)
{
    if (key < walk->floor || key == UINT64_MAX)
        return ERR_STRUCTURE;
    walk->floor = key + 1;
    pass(walk);
    return 0;
}

static int enter(struct compare_walk *walk, struct front front)
{
    const struct disk_ptr ptr = *front.subtree;
    pass(walk);
    TRY(ARRAY_RESERVE(&walk->path, 1));
    struct compare_step *step = &walk->path.items[walk->path.count];
    walk->id.level = front.level;
    TRY(store_copy_block(walk->store, &ptr, walk->id, &step->node));
    step->at = 0;
    walk->path.count++;
    return 0;
}

/* Goes on until neither side has a subtree in front. The higher one may hold the lower. */
static int reach_entries(struct compare_walk *walks, struct front fronts[2])
{
    for (;;) {
        const struct front old = fronts[0] = front_of(&walks[0]);
        const struct front new = fronts[1] = front_of(&walks[1]);
        if (!old.subtree && !new.subtree)
            return 0;
        if (old.subtree && new.subtree && !memcmp(old.subtree, new.subtree, sizeof *old.subtree)) {
            pass(&walks[0]);
            pass(&walks[1]);
            continue;
        }
        const unsigned higher = !old.subtree || (new.subtree &&new.level > old.level);
        TRY(enter(&walks[higher], fronts[higher]));
    }
}

int compare_next(struct comparison *comparison, enum compare_side *side, struct node_entry *entry)
{
    struct compare_walk *walks = comparison->walks;
    for (;;) {
        struct front fronts[2];
        TRY(reach_entries(walks, fronts));
        const struct node_entry old = fronts[0].entry, new = fronts[1].entry;
        if (!old.value && !new.value)
            return -ENOENT;
        *side = old.value && (!new.value || old.key <= new.key) ? COMPARE_OLD : COMPARE_NEW;
        *entry = fronts[*side].entry;
        TRY(pass_entry(&walks[*side], entry->key));
        if (!old.value || !new.value || old.key != new.key || old.size != new.size ||
            memcmp(old.value, new.value, old.size) != 0)
            return 0;
        TRY(pass_entry(&walks[COMPARE_NEW], new.key));
    }
}

void compare_free(struct comparison *comparison)
{
    for (unsigned side = 0; side < 2; side++)
        ARRAY_FREE(&comparison->walks[side].path);
}
