#include "ctl/ctl.h"

#include "base/report.h"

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
static int copy_out(btreefs *image, const char *path)
{
    uint8_t chunk[CHUNK_BYTES];
    size_t size;
    for (uint64_t offset = 0;; offset += size) {
        TRY(btreefs_read(image, path, offset, chunk, sizeof chunk, &size));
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
    const char *file = argv[optind], *path = argv[optind + 1];
    btreefs *image;
    if (ctl_open_image(file, snapshot, &image) != 0)
        return EXIT_FAILURE;
    int err = copy_out(image, path);
    if (err == -ENOENT || err == -EINVAL)
        report_error("%s: %s: %s", file, path,
                     err == -EINVAL ? "not a regular file"
                                    : "No such file or directory in the image");
    else if (err)
        report_quoted(btreefs_message());
    btreefs_close(image);
    return err ? EXIT_FAILURE : EXIT_SUCCESS;
}
