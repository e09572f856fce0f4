#include "inode/table.h"

#include "format/geometry.h"

/* Below, `slot` is an inode's number less one. */

static struct block_id id_at(uint64_t slot, unsigned level)
{
    return (struct block_id){BLOCK_TABLE, (uint32_t)(slot / table_span(level)), level};
}

static size_t branch_index(uint64_t slot, unsigned level)
{
    return slot / table_span(level - 1) % TABLE_FANOUT;
}

static bool is_used(const struct disk_inode *inode)
{
    return get16(inode->mode) != 0;
}

static bool is_orphan(const struct disk_inode *inode)
{
    return is_used(inode) && get32(inode->links) == 0;
}

/* Every look-up comes here, so it divides only by constants, which is much faster. */
int table_read(struct store *store, const struct disk_view *view, uint32_t number,
               struct inode *inode)
{
    uint32_t position = (number - 1) / TABLE_SLOTS;
    uint64_t turns = 0; /* the branches to take, a byte each, the root's lowest */
    for (unsigned level = 0; level < view->height; level++, position /= TABLE_FANOUT)
        turns = turns << 8 | position % TABLE_FANOUT;
    if (number == 0 || position > 0)
        return -ENOENT;

    const struct disk_ptr *ptr = &view->table.ptr;
    const struct disk_block *block;
    for (unsigned level = view->height; level > 0 && !ptr_is_null(ptr); level--, turns >>= 8) {
        TRY(store_read_block(store, ptr, (struct block_id){BLOCK_TABLE, position, level}, &block));
        ptr = &block->branches[(uint8_t)turns].ptr;
        position = position * TABLE_FANOUT + (uint8_t)turns;
    }
    if (ptr_is_null(ptr))
        return -ENOENT;

    const size_t index = (number - 1) % TABLE_SLOTS;
    cache_prefetch(&store->cache, get64(ptr->addr),
                   offsetof(struct disk_block, inodes) + index * sizeof inode->disk,
                   sizeof inode->disk);
    TRY(store_read_block(store, ptr, (struct block_id){BLOCK_TABLE, position, 0}, &block));
    inode->number = number;
    inode->disk = block->inodes[index];
    return is_used(&inode->disk) ? 0 : -ENOENT;
}

static int edit_or_create(struct store *store, struct disk_branch *branch, struct block_id id,
                          struct disk_block **block)
{
    return ptr_is_null(&branch->ptr) ? txn_create_block(store, &branch->ptr, id, block)
                                     : txn_edit_block(store, &branch->ptr, id, block);
}

/* Makes the index above `slot` writable. path[level] becomes the branch to its block of that level.
 */
static int open_path(struct store *store, uint64_t slot, struct disk_branch *path[])
{
    struct disk_view *view = &store->roots.live;
    struct disk_block *block;
    for (; slot >= table_span(view->height); view->height++) {
        struct disk_branch old = view->table;
        if (ptr_is_null(&old.ptr))
            continue;
        TRY(txn_create_block(store, &view->table.ptr, id_at(0, view->height + 1U), &block));
        block->branches[0] = old;
    }
    path[view->height] = &view->table;
    for (unsigned level = view->height; level > 0; level--) {
        TRY(edit_or_create(store, path[level], id_at(slot, level), &block));
        path[level - 1] = &block->branches[branch_index(slot, level)];
    }
    return 0;
}

/* Applies a change of counts along the path, and frees the blocks that are no longer needed. */
static int close_path(struct store *store, struct disk_branch *path[], int64_t inodes,
                      int64_t orphans)
{
    struct disk_view *view = &store->roots.live;
    for (unsigned level = 0; level <= view->height; level++) {
        add32(&path[level]->inodes, inodes);
        add32(&path[level]->orphans, orphans);
        if (get32(path[level]->inodes) == 0) {
            TRY(txn_free_block(store, &path[level]->ptr, BLOCK_TABLE));
            *path[level] = (struct disk_branch){0};
        }
    }
    for (; inodes < 0 && view->height > 0 && !ptr_is_null(&view->table.ptr); view->height--) {
        const struct disk_block *root;
        TRY(store_read_block(store, &view->table.ptr, id_at(0, view->height), &root));
        struct disk_branch first = root->branches[0];
        if (get32(first.inodes) != get32(view->table.inodes))
            break;
        TRY(txn_free_block(store, &view->table.ptr, BLOCK_TABLE));
        view->table = first;
    }
    return 0;
}

int table_write(struct store *store, const struct inode *inode)
{
    uint64_t slot = inode->number - UINT64_C(1);
    struct disk_branch *path[TABLE_MAX_HEIGHT + 1];
    struct disk_block *leaf;
    TRY(open_path(store, slot, path));
    TRY(edit_or_create(store, path[0], id_at(slot, 0), &leaf));
    struct disk_inode *stored = &leaf->inodes[slot % TABLE_SLOTS];
    int inodes = is_used(&inode->disk) - is_used(stored);
    int orphans = is_orphan(&inode->disk) - is_orphan(stored);
    add32(&store->roots.live.directories,
          S_ISDIR(inode_mode(inode)) - S_ISDIR(get16(stored->mode)));
    *stored = inode->disk;
    return close_path(store, path, inodes, orphans);
}

int table_graft(struct store *store, uint32_t position, const struct disk_branch *leaf)
{
    struct disk_branch *path[TABLE_MAX_HEIGHT + 1];
    TRY(open_path(store, (uint64_t)position * TABLE_SLOTS, path));
    path[0]->ptr = leaf->ptr;
    return close_path(store, path, get32(leaf->inodes), get32(leaf->orphans));
}

static int lowest_free_slot(struct store *store, uint64_t *slot)
{
    const struct disk_view *view = &store->roots.live;
    const struct disk_branch *branch = &view->table;
    *slot = get32(branch->inodes) == table_span(view->height) ? table_span(view->height) : 0;
    if (*slot > 0)
        return 0;
    for (unsigned level = view->height; !ptr_is_null(&branch->ptr); level--) {
        const struct disk_block *block;
        TRY(store_read_block(store, &branch->ptr, id_at(*slot, level), &block));
        unsigned i = 0;
        if (level == 0) {
            while (i < TABLE_SLOTS && is_used(&block->inodes[i]))
                i++;
            *slot += i;
            return i < TABLE_SLOTS ? 0 : ERR_STRUCTURE;
        }
        const uint64_t span = table_span(level - 1);
        while (i < TABLE_FANOUT && get32(block->branches[i].inodes) == span)
            i++;
        if (i == TABLE_FANOUT)
            return ERR_STRUCTURE;
        *slot += i * span;
        branch = &block->branches[i];
    }
    return 0;
}

int table_lowest_free(struct store *store, uint32_t *number)
{
    uint64_t slot;
    TRY(lowest_free_slot(store, &slot));
    *number = (uint32_t)(slot + 1);
    return slot < UINT32_MAX ? 0 : -ENOSPC;
}

struct search {
    struct store *store;
    bool orphans_only;
    uint64_t from;
    struct inode *found;
};

/* Searches the block that covers the slots from `first` on. */
static int find_next(const struct search *search, const struct disk_branch *branch, unsigned level,
                     uint64_t first)
{
    if (get32(search->orphans_only ? branch->orphans : branch->inodes) == 0 ||
        first + table_span(level) <= search->from)
        return -ENOENT;
    const struct disk_block *block;
    int err = store_read_block(search->store, &branch->ptr, id_at(first, level), &block);
    if (err)
        return error_is_damage(err) ? -ENOENT : err;
    err = -ENOENT;
    for (unsigned i = 0; level > 0 && i < TABLE_FANOUT && err == -ENOENT; i++)
        err = find_next(search, &block->branches[i], level - 1, first + i * table_span(level - 1));
    for (unsigned i = 0; level == 0 && i < TABLE_SLOTS && first + i < UINT32_MAX; i++) {
        if (first + i >= search->from &&
            (search->orphans_only ? is_orphan : is_used)(&block->inodes[i])) {
            *search->found = (struct inode){(uint32_t)(first + i + 1), block->inodes[i]};
            return 0;
        }
    }
    return err;
}

int table_next(struct store *store, uint32_t after, bool orphans_only, struct inode *inode)
{
    const struct disk_view *view = &store_roots(store)->live;
    return find_next(&(struct search){store, orphans_only, after, inode}, &view->table,
                     view->height, 0);
}
