#include "ctl/ctl.h"

#include "api/handle.h"
#include "base/progress.h"
#include "base/report.h"
#include "store/base.h"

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

static int show_progress(void *line, const struct btreefs_progress *progress)
{
    progress_show(line, &(struct observer_progress){progress->phase, progress->files,
                                                    progress->bytes, progress->total_bytes});
    return 0;
}

static void show_notice(void *line, const struct btreefs_notice *notice)
{
    progress_clear(line);
    report_quoted(notice->message);
}

int command_export(int argc, char **argv)
{
    const char *snapshot = NULL;
    while (cli_next_option(&cli, argc, argv) != -1)
        snapshot = optarg;
    ctl_expect_operands(&cli, argc, 2, 3, "IMAGE DEST [PATH]");
    btreefs *image;
    if (ctl_open_image(argv[optind], snapshot, &image) != 0)
        return EXIT_FAILURE;
    struct progress line = {0};
    const struct btreefs_export_options options = {
        .observer = {.progress = show_progress, .notice = show_notice, .context = &line}};
    int err = btreefs_export(image, argc - optind == 3 ? argv[optind + 2] : "/", argv[optind + 1],
                             &options);
    progress_clear(&line);
    if (err && err != -ENOMSG) /* for that, the notices have said it all */
        report_quoted(btreefs_message());
    if (!err && volume_store(image->volume)->base)
        report_error("%s: is a branch; the export is complete, but the image file alone is no "
                     "backup, since it needs %s",
                     argv[optind], volume_store(image->volume)->base->path);
    btreefs_close(image);
    return err ? EXIT_FAILURE : EXIT_SUCCESS;
}
