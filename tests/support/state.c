#include "tests/support/state.h"

#include "format/checksum.h"
#include "tests/support/must.h"
#include "tests/support/random.h"

struct shared_page {
    unsigned users;
    uint64_t digest;
    uint8_t bytes[PAGE_BYTES];
};

static const uint8_t zeros[PAGE_BYTES];

struct state_name *names_find(const state_names *names, const char *text)
{
    const uint64_t digest = checksum_bytes(text, strlen(text));
    for (size_t i = 0; i < names->count; i++)
        if (names->items[i].text_digest == digest)
            return &names->items[i];
    return NULL;
}

void names_add(state_names *names, const char *text, uint64_t value)
{
    MUST(ARRAY_RESERVE(names, 1));
    char *copy = strdup(text);
    REQUIRE(copy);
    names->items[names->count++] =
        (struct state_name){copy, checksum_bytes(text, strlen(text)), value};
}

void names_remove(state_names *names, const char *text)
{
    struct state_name *name = names_find(names, text);
    free(name->text);
    *name = names->items[--names->count];
}

static state_names names_copy(const state_names *names)
{
    state_names copy = {0};
    for (size_t i = 0; i < names->count; i++)
        names_add(&copy, names->items[i].text, names->items[i].value);
    return copy;
}

static void names_free(state_names *names)
{
    for (size_t i = 0; i < names->count; i++)
        free(names->items[i].text);
    ARRAY_FREE(names);
}

/* A sum, so that the order does not count and a name that is listed twice does. */
static uint64_t names_digest(const state_names *names)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < names->count; i++)
        sum += random_mix(names->items[i].text_digest + random_mix(names->items[i].value));
    return sum;
}

/* Where the page is, or would go. */
static size_t page_position(const struct state_node *node, uint64_t index, bool *present)
{
    size_t at = node->pages.count;
    while (at > 0 && node->pages.items[at - 1].index >= index)
        at--;
    *present = at < node->pages.count && node->pages.items[at].index == index;
    return at;
}

static void page_release(struct shared_page *page)
{
    if (--page->users == 0)
        free(page);
}

static void page_set(struct state_node *node, uint64_t index, const uint8_t *bytes)
{
    bool present;
    size_t at = page_position(node, index, &present);
    MUST(ARRAY_RESERVE(&node->pages, 1));
    struct state_page *slot = &node->pages.items[at];
    if (present) {
        page_release(slot->page);
        memmove(slot, slot + 1, (--node->pages.count - at) * sizeof *slot);
    }
    if (memcmp(bytes, zeros, PAGE_BYTES) == 0)
        return;
    struct shared_page *page = malloc(sizeof *page);
    REQUIRE(page);
    page->users = 1;
    page->digest = checksum_bytes(bytes, PAGE_BYTES);
    memcpy(page->bytes, bytes, PAGE_BYTES);
    memmove(slot + 1, slot, (node->pages.count++ - at) * sizeof *slot);
    *slot = (struct state_page){index, page};
}

void contents_get(const struct state_node *node, uint64_t offset, uint8_t *bytes, size_t size)
{
    for (size_t done = 0, step; done < size; done += step) {
        bool present;
        size_t at = page_position(node, (offset + done) / PAGE_BYTES, &present);
        size_t within = (offset + done) % PAGE_BYTES;
        step = min_u64(size - done, PAGE_BYTES - within);
        memcpy(bytes + done, (present ? node->pages.items[at].page->bytes : zeros) + within, step);
    }
}

void contents_put(struct state_node *node, uint64_t offset, const uint8_t *bytes, size_t size)
{
    for (size_t done = 0, step; done < size; done += step) {
        uint8_t page[PAGE_BYTES];
        size_t within = (offset + done) % PAGE_BYTES;
        step = min_u64(size - done, PAGE_BYTES - within);
        if (step < PAGE_BYTES) {
            contents_get(node, offset + done - within, page, PAGE_BYTES);
            memcpy(page + within, bytes + done, step);
        }
        page_set(node, (offset + done) / PAGE_BYTES, step < PAGE_BYTES ? page : bytes + done);
    }
}

void contents_zero(struct state_node *node, uint64_t start, uint64_t end)
{
    for (size_t i = node->pages.count; i-- > 0;) {
        const uint64_t base = node->pages.items[i].index * PAGE_BYTES;
        const uint64_t from = max_u64(start, base), to = min_u64(end, base + PAGE_BYTES);
        if (from < to)
            contents_put(node, from, zeros, to - from);
    }
}

uint64_t state_node_digest(const struct state_node *node)
{
    uint64_t digest = checksum_bytes(&node->is, sizeof node->is);
    digest = random_mix(digest + names_digest(&node->entries));
    digest = random_mix(digest + names_digest(&node->xattrs));
    for (size_t i = 0; i < node->pages.count; i++)
        digest =
            random_mix(digest + node->pages.items[i].index) + node->pages.items[i].page->digest;
    return digest;
}

void state_node_clear(struct state_node *node)
{
    names_free(&node->entries);
    names_free(&node->xattrs);
    for (size_t i = 0; i < node->pages.count; i++)
        page_release(node->pages.items[i].page);
    ARRAY_FREE(&node->pages);
    *node = (struct state_node){0};
}

struct state_node *tree_node(state_tree *tree, uint64_t inode)
{
    while (tree->count <= inode)
        MUST(ARRAY_PUSH(tree, (struct state_node){0}));
    return &tree->items[inode];
}

state_tree tree_copy(const state_tree *tree)
{
    state_tree copy = {0};
    for (size_t inode = 0; inode < tree->count; inode++) {
        const struct state_node *from = &tree->items[inode];
        if (from->is.links == 0)
            continue;
        struct state_node *to = tree_node(&copy, inode);
        to->is = from->is;
        to->entries = names_copy(&from->entries);
        to->xattrs = names_copy(&from->xattrs);
        for (size_t i = 0; i < from->pages.count; i++) {
            MUST(ARRAY_PUSH(&to->pages, from->pages.items[i]));
            from->pages.items[i].page->users++;
        }
    }
    return copy;
}

uint64_t tree_digest(const state_tree *tree)
{
    uint64_t digest = 0;
    for (size_t inode = 0; inode < tree->count; inode++)
        if (tree->items[inode].is.links > 0)
            digest = random_mix(digest + inode) + state_node_digest(&tree->items[inode]);
    return digest;
}

void tree_free(state_tree *tree)
{
    for (size_t inode = 0; inode < tree->count; inode++)
        state_node_clear(&tree->items[inode]);
    ARRAY_FREE(tree);
}

uint64_t state_digest(const struct state *state)
{
    uint64_t digest = tree_digest(&state->live);
    for (size_t i = 0; i < state->snapshots.count; i++) {
        const struct state_snapshot *snapshot = &state->snapshots.items[i];
        digest = random_mix(digest + checksum_bytes(snapshot->name, strlen(snapshot->name))) +
                 snapshot->digest;
    }
    return digest;
}

void state_free(struct state *state)
{
    tree_free(&state->live);
    for (size_t i = 0; i < state->snapshots.count; i++)
        tree_free(&state->snapshots.items[i].tree);
    ARRAY_FREE(&state->snapshots);
}

static void print_node(const char *label, const struct state_node *node)
{
    fprintf(stderr,
            "  %s: mode %jo, %ju links, size %ju, mtime %jd, ctime %jd, %zu entries, %zu xattrs, "
            "%zu pages\n",
            label, (uintmax_t)node->is.mode, (uintmax_t)node->is.links, (uintmax_t)node->is.size,
            (intmax_t)node->is.mtime.tv_sec, (intmax_t)node->is.ctime.tv_sec, node->entries.count,
            node->xattrs.count, node->pages.count);
}

static void explain_tree(const char *name, const state_tree *expected, const state_tree *found)
{
    static const struct state_node absent;
    for (size_t inode = 0; inode < max_u64(expected->count, found->count); inode++) {
        const struct state_node *a = inode < expected->count ? &expected->items[inode] : &absent;
        const struct state_node *b = inode < found->count ? &found->items[inode] : &absent;
        if ((a->is.links || b->is.links) && state_node_digest(a) != state_node_digest(b)) {
            fprintf(stderr, "inode %zu of %s differs\n", inode, name);
            print_node("expected", a);
            print_node("found", b);
        }
    }
}

void state_explain(const struct state *expected, const struct state *found)
{
    explain_tree("the live tree", &expected->live, &found->live);
    if (expected->snapshots.count != found->snapshots.count) {
        fprintf(stderr, "%zu snapshots instead of %zu\n", found->snapshots.count,
                expected->snapshots.count);
        return;
    }
    for (size_t i = 0; i < found->snapshots.count; i++)
        explain_tree(found->snapshots.items[i].name, &expected->snapshots.items[i].tree,
                     &found->snapshots.items[i].tree);
}
