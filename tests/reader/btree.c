#include "reader.h"

#include <sodium.h>
#include <string.h>

enum {
    KEY_SIZE = 8,
    POINTER_SIZE = 24,
    VALUE_MAX = 352,
    INNER_FILL_MAX = 3260,
    FILL_MIN = 1000
};

struct search {
    const struct image *image;
    const struct scan *scan;
    uint64_t first, last;
};

/* The keys of the entries on either side of a subtree; NULL at the edge of the tree. */
struct fence {
    const uint64_t *low, *high;
};

static size_t entry_start(const struct block *node, size_t index)
{
    return index == 0 ? 0 : u16_at(node->bytes + PAGE - 2 * index);
}

static const uint8_t *entry_bytes(const struct block *node, size_t index)
{
    return node->bytes + BODY + entry_start(node, index);
}

static struct pointer child_of(const struct block *node, size_t index)
{
    return pointer_at(index == 0 ? node->bytes + 40 : entry_bytes(node, index - 1) + KEY_SIZE,
                      node->holder);
}

static size_t value_offset(const struct block *node)
{
    return node->level > 0 ? KEY_SIZE + POINTER_SIZE : KEY_SIZE;
}

/* Returns the node's count. */
static size_t node_check(const struct image *image, const struct block *node, bool root,
                         struct fence fence)
{
    size_t count = u16_at(node->bytes + 38);
    REQUIRE(count >= 1 && 2 * count <= BODY_SIZE && (!image->max_keys || count <= image->max_keys),
            "a node has %zu entries", count);

    size_t fill = entry_start(node, count) + 2 * count;
    REQUIRE(fill <= (node->level > 0 ? INNER_FILL_MAX : BODY_SIZE), "a node is overfull");
    REQUIRE(root || fill >= FILL_MIN || (image->max_keys && count >= (image->max_keys - 1) / 2),
            "a node is underfull");
    for (size_t i = 0; i < count; i++) {
        size_t value = entry_start(node, i) + value_offset(node), end = entry_start(node, i + 1);
        REQUIRE(value <= end && end - value <= VALUE_MAX, "an entry has an impossible size");
    }
    for (size_t i = 0; i < count; i++) {
        uint64_t key = u64_at(entry_bytes(node, i));
        REQUIRE((i == 0 || key > u64_at(entry_bytes(node, i - 1))) &&
                    (!fence.low || key > *fence.low) && (!fence.high || key < *fence.high),
                "keys are out of order");
    }
    return count;
}

static void descend(const struct search *search, struct pointer ptr, int level, struct fence fence)
{
    const struct scan *scan = search->scan;
    struct block node = {.type = scan->type, .owner = scan->owner, .level = level};

    block_read(search->image, ptr, &node);
    size_t count = node_check(search->image, &node, level == ANY_LEVEL, fence);
    if (scan->node)
        scan->node(scan->context, ptr);

    uint64_t previous = 0;
    for (size_t i = 0; i <= count; i++) {
        uint64_t key = i < count ? u64_at(entry_bytes(&node, i)) : 0;
        if (node.level > 0 && (i == count || key > search->first)) {
            descend(search, child_of(&node, i), node.level - 1,
                    (struct fence){i > 0 ? &previous : fence.low, i < count ? &key : fence.high});
        }
        if (i == count || key > search->last)
            return;
        if (key >= search->first) {
            const uint8_t *value = entry_bytes(&node, i) + value_offset(&node);
            struct item entry = {key, node.holder, value,
                                 (size_t)(entry_bytes(&node, i + 1) - value)};
            scan->entry(scan->context, &entry);
        }
        previous = key;
    }
}

void btree_range(const struct image *image, struct pointer root, uint64_t first, uint64_t last,
                 const struct scan *scan)
{
    if (root.addr)
        descend(&(struct search){image, scan, first, last}, root, ANY_LEVEL, (struct fence){0});
}

void btree_walk(const struct image *image, struct pointer root, const struct scan *scan)
{
    btree_range(image, root, 0, UINT64_MAX, scan);
}

bool btree_intact(const struct image *image, struct pointer root, struct block expected)
{
    struct block node = expected;

    if (!block_intact(image, root, &node))
        return false;
    size_t count = node_check(image, &node, expected.level == ANY_LEVEL, (struct fence){0});
    expected.level = node.level - 1;
    for (size_t i = 0; node.level > 0 && i <= count; i++)
        if (!btree_intact(image, child_of(&node, i), expected))
            return false;
    return true;
}

uint64_t name_key(const struct image *image, const char *name)
{
    const uint64_t highest = (UINT64_C(1) << 47) - 2;
    uint8_t digest[crypto_shorthash_siphash24_BYTES];

    crypto_shorthash_siphash24(digest, (const uint8_t *)name, strlen(name), image->hash_key);
    uint64_t hash = u64_at(digest) >> (64 - image->hash_bits);
    return (hash < 1 ? 1 : hash > highest ? highest : hash) << 16;
}
