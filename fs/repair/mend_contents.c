/* Decides from an inode's problems which of its trees to rebuild. */
#include "repair/mend.h"

#include "inode/table.h"
#include "repair/rebuild.h"

/* Deals with one inode, given all its problems. */
static int mend_inode(struct repair *repair, const struct problem *first, const struct problem *end)
{
    struct rebuild_order order = {.number = first->inode, .gaps = first, .gaps_end = end};
    for (const struct problem *problem = first; problem < end; problem++) {
        enum finding_kind kind = problem->kind;
        if (kind == FOUND_SYMLINK) {
            /* Half a target is worse than none. Its names go with the other dangling entries. */
            MEND_STEP(repair, table_write(repair->store, &(struct inode){.number = first->inode}));
            return 0;
        }
        bool either =
            kind == FOUND_TREE_FILL || kind == FOUND_NAME_KEY || kind == FOUND_SHARED_SPACE;
        order.body |= either || kind == FOUND_DIRECTORY_NODE || kind == FOUND_EXTENT_NODE ||
                      kind == FOUND_EXTENT_RANGE || kind == FOUND_DATA;
        order.xattrs |= either || kind == FOUND_XATTRS;
        order.xattrs_damaged |= kind == FOUND_XATTRS;
        order.copy_data |= kind == FOUND_SHARED_SPACE;
    }
    return order.body || order.xattrs ? rebuild_inode(repair, order) : 0;
}

int mend_contents(struct repair *repair)
{
    /* A survey finishes one inode before it starts the next. */
    const problem_array *problems = &repair->survey.problems;
    for (size_t first = 0, end = 0; first < problems->count; first = end) {
        const struct problem *problem = &problems->items[first];
        while (end < problems->count && problems->items[end].inode == problem->inode &&
               problems->items[end].snapshot == problem->snapshot)
            end++;
        if (problem->inode && !problem->snapshot)
            TRY(mend_inode(repair, problem, problems->items + end));
    }
    return 0;
}
