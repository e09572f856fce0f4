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
static size_t page_position(const struct state_file *file, uint64_t index, bool *present)
{
    size_t at = file->pages.count;
    while (at > 0 && file->pages.items[at - 1].index >= index)
        at--;
    *present = at < file->pages.count && file->pages.items[at].index == index;
    return at;
}

static void page_release(struct shared_page *page)
{
    if (--page->users == 0)
        free(page);
}

static void page_set(struct state_file *file, uint64_t index, const uint8_t *bytes)
{
    bool present;
    size_t at = page_position(file, index, &present);
    MUST(ARRAY_RESERVE(&file->pages, 1));
    struct state_page *slot = &file->pages.items[at];
    if (present) {
        page_release(slot->page);
        memmove(slot, slot + 1, (--file->pages.count - at) * sizeof *slot);
    }
    if (memcmp(bytes, zeros, PAGE_BYTES) == 0)
        return;
    struct shared_page *page = malloc(sizeof *page);
    REQUIRE(page);
    page->users = 1;
    page->digest = checksum_bytes(bytes, PAGE_BYTES);
    memcpy(page->bytes, bytes, PAGE_BYTES);
    memmove(slot + 1, slot, (file->pages.count++ - at) * sizeof *slot);
    *slot = (struct state_page){index, page};
}

void contents_get(const struct state_file *file, uint64_t offset, uint8_t *bytes, size_t size)
{
    for (size_t done = 0, step; done < size; done += step) {
        bool present;
        size_t at = page_position(file, (offset + done) / PAGE_BYTES, &present);
        size_t within = (offset + done) % PAGE_BYTES;
        step = min_u64(size - done, PAGE_BYTES - within);
        memcpy(bytes + done, (present ? file->pages.items[at].page->bytes : zeros) + within, step);
    }
}

void contents_put(struct state_file *file, uint64_t offset, const uint8_t *bytes, size_t size)
{
    for (size_t done = 0, step; done < size; done += step) {
        uint8_t page[PAGE_BYTES];
        size_t within = (offset + done) % PAGE_BYTES;
        step = min_u64(size - done, PAGE_BYTES - within);
        if (step < PAGE_BYTES) {
            contents_get(file, offset + done - within, page, PAGE_BYTES);
            memcpy(page + within, bytes + done, step);
        }
        page_set(file, (offset + done) / PAGE_BYTES, step < PAGE_BYTES ? page : bytes + done);
    }
}

void contents_zero(struct state_file *file, uint64_t start, uint64_t end)
{
    for (size_t i = file->pages.count; i-- > 0;) {
        const uint64_t base = file->pages.items[i].index * PAGE_BYTES;
        const uint64_t from = max_u64(start, base), to = min_u64(end, base + PAGE_BYTES);
        if (from < to)
            contents_put(file, from, zeros, to - from);
    }
}

uint64_t state_file_digest(const struct state_file *file)
{
    uint64_t digest = checksum_bytes(&file->is, sizeof file->is);
    digest = random_mix(digest + names_digest(&file->entries));
    digest = random_mix(digest + names_digest(&file->xattrs));
    for (size_t i = 0; i < file->pages.count; i++)
        digest =
            random_mix(digest + file->pages.items[i].index) + file->pages.items[i].page->digest;
    return digest;
}

void state_file_clear(struct state_file *file)
{
    names_free(&file->entries);
    names_free(&file->xattrs);
    for (size_t i = 0; i < file->pages.count; i++)
        page_release(file->pages.items[i].page);
    ARRAY_FREE(&file->pages);
    *file = (struct state_file){0};
}

struct state_file *tree_file(state_tree *tree, uint64_t inode)
{
    while (tree->count <= inode)
        MUST(ARRAY_PUSH(tree, (struct state_file){0}));
    return &tree->items[inode];
}

state_tree tree_copy(const state_tree *tree)
{
    state_tree copy = {0};
    for (size_t inode = 0; inode < tree->count; inode++) {
        const struct state_file *from = &tree->items[inode];
        if (from->is.links == 0)
            continue;
        struct state_file *to = tree_file(&copy, inode);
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
            digest = random_mix(digest + inode) + state_file_digest(&tree->items[inode]);
    return digest;
}

void tree_free(state_tree *tree)
{
    for (size_t inode = 0; inode < tree->count; inode++)
        state_file_clear(&tree->items[inode]);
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

static void print_file(const char *label, const struct state_file *file)
{
    fprintf(stderr,
            "  %s: mode %jo, %ju links, size %ju, mtime %jd, ctime %jd, %zu entries, %zu xattrs, "
            "%zu pages\n",
            label, (uintmax_t)file->is.mode, (uintmax_t)file->is.links, (uintmax_t)file->is.size,
            (intmax_t)file->is.mtime.tv_sec, (intmax_t)file->is.ctime.tv_sec, file->entries.count,
            file->xattrs.count, file->pages.count);
}

static void explain_tree(const char *name, const state_tree *expected, const state_tree *found)
{
    static const struct state_file absent;
    for (size_t inode = 0; inode < max_u64(expected->count, found->count); inode++) {
        const struct state_file *a = inode < expected->count ? &expected->items[inode] : &absent;
        const struct state_file *b = inode < found->count ? &found->items[inode] : &absent;
        if ((a->is.links || b->is.links) && state_file_digest(a) != state_file_digest(b)) {
            fprintf(stderr, "inode %zu of %s differs\n", inode, name);
            print_file("expected", a);
            print_file("found", b);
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
