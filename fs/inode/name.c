#include "inode/name.h"

#include "format/checksum.h"

struct name name_in(enum block_type type, struct node_entry entry)
{
    if (type == BLOCK_XATTRS) {
        const struct disk_xattr *xattr = entry.value;
        return (struct name){xattr->name, xattr->name_length};
    }
    const struct disk_dirent *dirent = entry.value;
    return (struct name){dirent->name, entry.size - sizeof *dirent};
}

int name_find(const struct btree *tree, struct name name, struct node_entry *entry)
{
    const uint64_t first = checksum_name_key(&tree->store->super, name.text, name.length),
                   last = first + ORDINAL_MASK;
    uint64_t unused = first;
    struct btree_cursor cursor;
    TRY(btree_seek_spread(&cursor, tree, first,
                          UINT64_C(1) << (tree->store->super.hash_bits + ORDINAL_BITS)));
    int err;
    while ((err = btree_next(&cursor, entry)) == 0 && entry->key <= last) {
        struct name other = name_in(tree->type, *entry);
        if (other.length == name.length && memcmp(other.text, name.text, name.length) == 0)
            return 0;
        unused += entry->key == unused;
    }
    entry->key = unused <= last ? unused : 0;
    return err ? err : -ENOENT;
}
