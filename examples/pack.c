/*
 * Makes an image of a directory or an archive, adds a file of its own, and reads that back.
 *
 *     cc pack.c $(pkg-config --cflags --libs btreefs) -o pack
 *     ./pack data.img photos
 *
 * It is valid C and C++.
 */
#include <btreefs.h>

#include <err.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Exiting with the image open is safe: it stays as it was at its last commit. */
static void check(int result)
{
    if (result < 0)
        errx(1, "%s", btreefs_message());
}

static void pack(const char *file, const char *source)
{
    struct btreefs_options options;
    memset(&options, 0, sizeof options);
    options.compress = "zstd";

    btreefs *image;
    check(btreefs_create(file, &options, &image));
    check(btreefs_import(image, source, "data", NULL));
    check(btreefs_write_file(image, "notes/source", source, strlen(source), BTREEFS_PARENTS));
    check(btreefs_close(image)); /* both changes reach the image here, together */
}

static int add_size(void *total, const struct btreefs_entry *entry)
{
    *(uint64_t *)total += entry->stat->size;
    return 0;
}

static void describe(const char *file)
{
    btreefs *image;
    void *source;
    size_t size;
    uint64_t total = 0;
    check(btreefs_open(file, BTREEFS_READ, NULL, &image));
    check(btreefs_read_file(image, "notes/source", &source, &size));
    check(btreefs_list(image, "data", BTREEFS_WITH_STAT, add_size, &total));
    printf("%s has %" PRIu64 " bytes at its top\n", (const char *)source, total);
    free(source);
    check(btreefs_close(image));
}

int main(int argc, char **argv)
{
    if (argc != 3)
        errx(2, "usage: pack IMAGE SOURCE");
    pack(argv[1], argv[2]);
    describe(argv[1]);
    return 0;
}
