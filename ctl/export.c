#include "ctl/ctl.h"

#include "transfer/console.h"
#include "transfer/export.h"
#include "volume/volume.h"

static const struct cli cli = {
    .program = "btreefsctl export",
    .help = "Usage: btreefsctl export [--snapshot NAME] IMAGE DEST [PATH]\n"
            "Copy an image's files, or those under PATH, out of it. Nothing is overwritten.\n"
            "\n"
            "DEST is one of:\n"
            "  a new archive  .tar, .tar.gz, .tgz, .tar.bz2, .tbz2, .tar.xz, .txz, .tar.zst,\n"
            "                 .tzst, .tar.lz4, .zip, .cpio, .cpio.gz, .cpio.xz or .cpio.zst\n"
            "  -              tar on standard output\n"
            "  anything else  a new or empty directory; any directory if PATH is one file\n"
            "\n"
            "  --snapshot NAME  read that snapshot instead of the live tree\n",
    .short_options = "",
    .options =
        (const struct option[]){{"snapshot", required_argument, NULL, 's'}, CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

int command_export(int argc, char **argv)
{
    const char *snapshot = NULL;
    while (cli_next_option(&cli, argc, argv) != -1)
        snapshot = optarg;
    ctl_expect_operands(&cli, argc, 2, 3, "IMAGE DEST [PATH]");
    const char *image = argv[optind];
    struct console console = {.subject = image};
    struct export_request request = {.path = argc - optind == 3 ? argv[optind + 2] : "/",
                                     .dest = argv[optind + 1],
                                     .observer = console_observer(&console)};
    struct volume *volume;
    if (ctl_open_at(image, snapshot, request.path, false, &volume, &request.top) != 0)
        return EXIT_FAILURE;

    struct error error;
    uint64_t faults;
    int err = export_run(volume, &request, &faults, &error);
    console_finish(&console);
    volume_abandon(volume);
    return faults && !err ? EXIT_FAILURE : ctl_status(image, err, &error);
}
