#include "reader.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <xxhash.h>

static void print_text(const char *text)
{
    for (const uint8_t *at = (const uint8_t *)text; *at; at++) {
        if (*at >= ' ' && *at <= '~' && *at != '\\')
            putchar(*at);
        else
            printf("\\x%02x", *at);
    }
}

static void print_time(struct timespec time)
{
    printf("\t%jd.%09ld", (intmax_t)time.tv_sec, (long)time.tv_nsec);
}

static void print_xattr(void *context, const struct xattr *xattr)
{
    (void)context;
    putchar('\t');
    print_text(xattr->name);
    fputs("=0x", stdout);
    for (size_t i = 0; i < xattr->size; i++)
        printf("%02x", xattr->value[i]);
}

void list_inode(const struct image *image, const char *path, const struct inode *inode)
{
    print_text(path);
    printf("\t%u\t%x\t%u\t%u\t%u\t%" PRIu64 "\t%" PRIu64, inode->number, inode->mode, inode->links,
           inode->uid, inode->gid, inode->size, inode->units);
    print_time(inode->atime);
    print_time(inode->mtime);
    print_time(inode->ctime);
    putchar('\t');
    if (S_ISLNK(inode->mode)) {
        char target[TARGET_MAX + 1];
        link_target(image, inode, target);
        print_text(target);
    } else if (S_ISCHR(inode->mode) || S_ISBLK(inode->mode)) {
        printf("%u,%u", u32_at(inode->body), u32_at(inode->body + 4));
    }
    xattr_walk(image, inode, &(struct xattr_visitor){.xattr = print_xattr});
    putchar('\n');
}

static void list_visited(void *context, const char *path, const struct inode *inode)
{
    list_inode(*(const struct image **)context, path, inode);
}

void list_tree(const struct image *image, const struct view *view)
{
    tree_walk(image, view, &(struct tree_visitor){.before = list_visited, .context = &image});
}

/* Pages of zeros are left out, so that holes cost no time and hash as stored zeros do. */
static void digest_pages(void *context, uint64_t offset, const uint8_t *bytes, size_t size)
{
    uint64_t *digest = context;

    for (size_t at = 0; at < size; at += PAGE) {
        uint8_t page[PAGE] = {0};
        memcpy(page, bytes + at, size - at < PAGE ? size - at : PAGE);
        if (!all_zero(page, PAGE))
            *digest += XXH3_64bits_withSeed(page, PAGE, offset + at);
    }
}

static void print_digest(void *context, const char *path, const struct inode *inode)
{
    uint64_t digest = inode->size;

    if (!S_ISREG(inode->mode))
        return;
    data_walk(*(const struct image **)context, inode,
              &(struct data_visitor){.bytes = digest_pages, .context = &digest});
    print_text(path);
    printf("\t%016" PRIx64 "\n", digest);
}

void list_digests(const struct image *image, const struct view *view)
{
    tree_walk(image, view, &(struct tree_visitor){.before = print_digest, .context = &image});
}

void list_snapshots(const struct image *image)
{
    struct snapshots all = snapshots_read(image);

    for (size_t i = 0; i < all.count; i++) {
        print_text(all.at[i].name);
        printf("\t%" PRIu64, all.at[i].id);
        print_time(all.at[i].created);
        printf("\t%016" PRIx64 "%s\n", all.at[i].identity, all.at[i].damaged ? "\tdamaged" : "");
    }
    free(all.at);
}

void list_marks(const struct image *image)
{
    uint8_t page[PAGE];

    if (loose_read(image, MARKS, page) == 0)
        return;
    for (size_t at = 8; at < PAGE; at += 4)
        if (u32_at(page + at))
            printf("%u\n", u32_at(page + at));
}

static void print_count(const char *what, uint64_t count)
{
    if (count)
        printf("%s\t%" PRIu64 "\n", what, count);
}

void list_census(const struct census *census)
{
    print_count("packed-blocks", census->packed_blocks);
    print_count("slices", census->slices);
    print_count("hints", census->hints);
    print_count("base-blocks", census->base_blocks);
    print_count("base-extents", census->base_extents);
    print_count("shared-ranges", census->shared_ranges);
    print_count("dead-entries", census->dead_entries);
    print_count("identities", census->identities);
    print_count("spare", census->spare);
}
