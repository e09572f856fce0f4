#include "reader.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char usage[] =
    "usage: btreefs-reader [--snapshot NAME] IMAGE COMMAND\n"
    "\n"
    "  super           the chosen copy of the superblock (4 is the spare), and its sequence\n"
    "  snapshots       a line for each snapshot: name, id, time, identity\n"
    "  marks           the ids of the snapshots that are marked as having branches\n"
    "  list            a line for each name: path, inode, mode in hex, links, uid, gid, size,\n"
    "                  units, atime, mtime, ctime, target or device, and then each attribute\n"
    "  lookup PATH...  the same lines, found by name hash\n"
    "  digests         a line for each file: path, and a hash of its data however it is stored\n"
    "  extract DIR     copy the tree into a new directory, owners and devices included\n"
    "  verify          check every checksum, count and total, and who uses each unit\n"
    "  census          verify, and count the uses of each mechanism that occurs\n";

void fail(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    fputs("btreefs-reader: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    exit(1);
}

void *allocate(size_t count, size_t size)
{
    void *memory = calloc(count, size);
    REQUIRE(memory, "out of memory");
    return memory;
}

void *grow(void *array, size_t count, size_t size)
{
    if ((count & (count - 1)) == 0)
        array = reallocarray(array, count ? 2 * count : 1, size);
    REQUIRE(array, "out of memory");
    return array;
}

/* Returns false if there is no such command. */
static bool run(const struct image *image, const struct view *view, const char *command, int count,
                char **operands)
{
    if (strcmp(command, "super") == 0 && count == 0) {
        printf("copy %d, sequence %" PRIu64 "\n", image->copy, image->sequence);
    } else if (strcmp(command, "snapshots") == 0 && count == 0) {
        list_snapshots(image);
    } else if (strcmp(command, "list") == 0 && count == 0) {
        list_tree(image, view);
    } else if (strcmp(command, "digests") == 0 && count == 0) {
        list_digests(image, view);
    } else if (strcmp(command, "lookup") == 0 && count > 0) {
        for (int i = 0; i < count; i++) {
            struct inode inode;
            path_lookup(image, view, operands[i], &inode);
            list_inode(image, operands[i], &inode);
        }
    } else if (strcmp(command, "extract") == 0 && count == 1) {
        extract_tree(image, view, operands[0]);
    } else if (strcmp(command, "verify") == 0 && count == 0) {
        verify_image(image);
    } else if (strcmp(command, "census") == 0 && count == 0) {
        struct census census = verify_image(image);
        list_census(&census);
    } else if (strcmp(command, "marks") == 0 && count == 0) {
        list_marks(image);
    } else {
        return false;
    }
    return true;
}

int main(int argc, char **argv)
{
    bool in_snapshot = argc > 2 && strcmp(argv[1], "--snapshot") == 0;
    int first = in_snapshot ? 3 : 1;

    if (argc >= first + 2) {
        const struct image *image = image_open(argv[first]);
        struct view view = in_snapshot ? snapshot_view(image, argv[2]) : image->live;
        if (run(image, &view, argv[first + 1], argc - first - 2, argv + first + 2)) {
            REQUIRE(fflush(stdout) == 0 && !ferror(stdout), "cannot write the output");
            return 0;
        }
    }
    fputs(usage, stderr);
    return 2;
}
