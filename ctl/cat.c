#include "ctl/ctl.h"

#include "data/file.h"
#include "volume/volume.h"

#include <stdio.h>

static const struct cli cli = {
    .program = "btreefsctl cat",
    .help = "Usage: btreefsctl cat [--snapshot NAME] IMAGE PATH\n"
            "Write a file of an image to standard output. Symlinks are followed within the image.\n"
            "\n"
            "  --snapshot NAME  read that snapshot instead of the live tree\n",
    .short_options = "",
    .options =
        (const struct option[]){{"snapshot", required_argument, NULL, 's'}, CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

/* Output that is lost ends the copy, and cli_finish reports it. */
static int copy_out(struct volume *volume, inode_id node)
{
    uint8_t chunk[CHUNK_BYTES];
    size_t size;
    for (uint64_t offset = 0;; offset += size) {
        TRY(file_read(volume, node, offset, chunk, sizeof chunk, &size));
        if (size == 0 || fwrite(chunk, 1, size, stdout) != size)
            return 0;
    }
}

int command_cat(int argc, char **argv)
{
    const char *snapshot = NULL;
    while (cli_next_option(&cli, argc, argv) != -1)
        snapshot = optarg;
    ctl_expect_operands(&cli, argc, 2, 2, "IMAGE PATH");
    const char *image = argv[optind], *path = argv[optind + 1];
    struct volume *volume;
    struct attr attr;
    if (ctl_open_at(image, snapshot, path, true, &volume, &attr) != 0)
        return EXIT_FAILURE;
    int err = copy_out(volume, attr.stat.st_ino);
    volume_abandon(volume);
    struct error error;
    error_format(&error, "%s: %s", path, err == -EINVAL ? "not a regular file" : error_text(err));
    return ctl_status(image, err, &error);
}
