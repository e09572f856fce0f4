/* One view: its data, its counts and totals, and the links between its inodes. */
#include "reader.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* What an inode records of the entries that name it, less those entries: zero in the end. */
struct balance {
    uint32_t links, parent;
    uint64_t name_key;
};

struct survey {
    const struct image *image;
    const struct view *view;
    struct census *census;
    struct uses uses;
    struct view totals;
    struct balance *balances; /* by inode number */
    size_t balance_count;
    uint64_t names;

    const struct inode *inode; /* the one being read, and what has been found of it */
    uint64_t units, entries;
    uint32_t subdirectories;
};

static struct balance *balance_of(struct survey *survey, size_t number)
{
    if (number >= survey->balance_count) {
        struct balance *grown = allocate(2 * number, sizeof *grown);
        memcpy(grown, survey->balances, survey->balance_count * sizeof *grown);
        free(survey->balances);
        survey->balances = grown;
        survey->balance_count = 2 * number;
    }
    return &survey->balances[number];
}

static void settle(struct survey *survey, uint32_t number, struct balance change)
{
    struct balance *balance = balance_of(survey, number);
    balance->links += change.links;
    balance->parent ^= change.parent;
    balance->name_key ^= change.name_key;
}

static void own(struct survey *survey, struct use use, uint64_t charge)
{
    struct uses *uses = &survey->uses;

    use.inode = survey->inode ? survey->inode->number : 0;
    uses->at = grow(uses->at, uses->count, sizeof use);
    uses->at[uses->count++] = use;
    survey->units += charge;
}

static void on_node(void *context, struct pointer ptr)
{
    struct survey *survey = context;

    own(survey, (struct use){.addr = ptr.addr, .units = ptr.units, .birth = ptr.birth}, PAGE_UNITS);
    survey->census->packed_blocks += ptr.units < PAGE_UNITS;
    survey->census->base_blocks += ptr.addr >= IN_BASE;
}

static void on_xattr(void *survey, const struct xattr *xattr)
{
    const struct extent *value = &xattr->extent;

    if (value->units)
        own(survey, (struct use){.addr = value->addr, .units = value->units, .birth = value->birth},
            value->charge);
}

static void on_extent(void *context, const struct extent *extent)
{
    struct survey *survey = context;

    own(survey,
        (struct use){.addr = extent->addr,
                     .units = extent->units,
                     .birth = extent->birth,
                     .offset = extent->offset,
                     .start = extent->page * PAGE,
                     .end = extent->page * PAGE + extent->length},
        extent->charge);
    survey->totals.data_bytes += extent->length;
    survey->totals.data_units += extent->charge;
    survey->census->slices += extent->offset > 0;
    survey->census->hints += extent->hinted;
    survey->census->base_extents += extent->addr >= IN_BASE;
}

static void on_entry(void *context, const struct item *entry)
{
    struct survey *survey = context;
    uint32_t directory = survey->inode->number;
    struct child child;

    child_get(survey->image, survey->view, directory, entry, &child);
    survey->entries++;
    survey->subdirectories += S_ISDIR(child.inode.mode);
    settle(survey, child.inode.number, (struct balance){UINT32_MAX, directory, entry->key});
}

/* Returns the number of entries that should name it. */
static uint32_t survey_directory(struct survey *survey, const struct inode *inode)
{
    survey->entries = survey->subdirectories = 0;
    btree_walk(survey->image, inode->tree,
               &(struct scan){DIRECTORY, inode->number, on_entry, on_node, survey});
    REQUIRE(inode->size == survey->entries &&
                (inode->links ? inode->links == 2 + survey->subdirectories : inode->size == 0),
            "directory %u has the wrong size or links", inode->number);
    survey->totals.directories++;
    survey->names += survey->entries;
    return inode->links && inode->number != ROOT_INODE;
}

static void survey_inode(struct survey *survey, const struct inode *inode)
{
    uint32_t names = inode->links;

    survey->inode = inode;
    survey->units = 0;
    if (S_ISDIR(inode->mode))
        names = survey_directory(survey, inode);
    else
        data_walk(survey->image, inode, &(struct data_visitor){NULL, on_extent, on_node, survey});
    if (S_ISLNK(inode->mode))
        link_target(survey->image, inode, (char[TARGET_MAX + 1]){0});
    xattr_walk(survey->image, inode, &(struct xattr_visitor){on_xattr, on_node, survey});
    REQUIRE(survey->units == inode->units, "inode %u has the wrong units", inode->number);
    settle(survey, inode->number, (struct balance){names, inode->parent, inode->name_key});
    survey->inode = NULL;
}

static void survey_table(struct survey *survey, struct branch branch, int level, uint64_t position)
{
    struct block block = {.type = INODE_TABLE, .owner = (uint32_t)position, .level = level};
    uint64_t inodes = 0, orphans = 0;

    block_read(survey->image, branch.ptr, &block);
    on_node(survey, branch.ptr);
    for (size_t i = 0; level > 0 && i < TABLE_FANOUT; i++) {
        struct branch below = branch_at(block.bytes + BODY + i * BRANCH_SIZE, block.holder);
        if (below.ptr.addr)
            survey_table(survey, below, level - 1, position * TABLE_FANOUT + i);
        inodes += below.inodes;
        orphans += below.orphans;
    }
    for (size_t i = 0; level == 0 && i < LEAF_INODES; i++) {
        uint64_t number = position * LEAF_INODES + i + 1;
        struct inode inode;
        if (!inode_in(&block, (uint32_t)number, &inode))
            continue;
        REQUIRE(number <= UINT32_MAX, "an inode's number is too high");
        survey_inode(survey, &inode);
        inodes++;
        orphans += inode.links == 0;
    }
    REQUIRE(inodes == branch.inodes && orphans == branch.orphans, "a branch has the wrong counts");
}

static void count_name(void *count, const char *path, const struct inode *inode)
{
    (void)path;
    *(uint64_t *)count += inode->number != ROOT_INODE;
}

struct uses verify_view(const struct image *image, const struct view *view, struct census *census)
{
    struct survey survey = {.image = image,
                            .view = view,
                            .census = census,
                            .balances = allocate(1, sizeof(struct balance))};
    uint64_t reachable = 0;

    survey_table(&survey, view->table, view->height, 0);
    REQUIRE(survey.totals.data_bytes == view->data_bytes &&
                survey.totals.data_units == view->data_units &&
                survey.totals.directories == view->directories,
            "a view has the wrong totals");
    for (size_t number = ROOT_INODE; number < survey.balance_count; number++) {
        const struct balance *left = &survey.balances[number];
        REQUIRE(!left->links && !left->parent && !left->name_key,
                "inode %zu disagrees with the entries that name it", number);
    }
    tree_walk(image, view, &(struct tree_visitor){.before = count_name, .context = &reachable});
    REQUIRE(reachable == survey.names, "a directory cannot be reached from the root");
    free(survey.balances);
    return survey.uses;
}
