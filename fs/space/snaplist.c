#include "space/snaplist.h"

static int look_up(struct store *store,
                   int (*search)(const struct btree *, uint64_t, struct node_entry *), uint64_t id,
                   struct node_entry *entry)
{
    const struct btree first = snaplist_tree(store, 0), second = snaplist_tree(store, 1);
    const int err = search(&first, id, entry);
    return error_is_damage(err) && !ptr_is_null(second.root) ? search(&second, id, entry) : err;
}

int snaplist_find(struct store *store, uint64_t id, struct node_entry *entry)
{
    return look_up(store, btree_find, id, entry);
}

int snaplist_at_or_before(struct store *store, uint64_t id, struct node_entry *entry)
{
    return look_up(store, btree_at_or_before, id, entry);
}

int snaplist_at_or_after(struct store *store, uint64_t id, struct node_entry *entry)
{
    return look_up(store, btree_at_or_after, id, entry);
}

static int search_copy(const struct btree *tree, uint64_t *next,
                       bool (*wanted)(void *, struct node_entry), void *context)
{
    struct btree_cursor cursor;
    TRY(btree_seek(&cursor, tree, *next));
    for (struct node_entry entry;; *next = entry.key + 1) {
        TRY(btree_next(&cursor, &entry));
        if (wanted(context, entry))
            return 0;
    }
}

int snaplist_search(struct store *store, uint64_t *next,
                    bool (*wanted)(void *context, struct node_entry entry), void *context)
{
    const struct btree first = snaplist_tree(store, 0), second = snaplist_tree(store, 1);
    const int err = search_copy(&first, next, wanted, context);
    return error_is_damage(err) && !ptr_is_null(second.root)
               ? search_copy(&second, next, wanted, context)
               : err;
}

static int change(struct store *store, int (*apply)(const struct btree *, struct node_entry),
                  struct node_entry entry)
{
    for (unsigned copy = 0; copy < snaplist_copies(store); copy++) {
        const struct btree tree = snaplist_tree(store, copy);
        const int err = apply(&tree, entry);
        TRY(copy > 0 && (err == -ENOENT || err == -EEXIST) ? ERR_STRUCTURE : err);
    }
    return 0;
}

int snaplist_insert(struct store *store, struct node_entry entry)
{
    return change(store, btree_insert, entry);
}

int snaplist_update(struct store *store, struct node_entry entry)
{
    return change(store, btree_update, entry);
}

static int remove_key(const struct btree *tree, struct node_entry entry)
{
    return btree_remove(tree, entry.key);
}

int snaplist_remove(struct store *store, uint64_t id)
{
    return change(store, remove_key, (struct node_entry){.key = id});
}

int snaplist_duplicate(struct store *store)
{
    const struct btree first = snaplist_tree(store, 0), second = snaplist_tree(store, 1);
    struct node_entry entry = {0};
    int err;
    while ((err = btree_at_or_after(&first, entry.key + 1, &entry)) == 0)
        TRY(btree_insert(&second, entry));
    return err == -ENOENT ? 0 : err;
}
