#include "ctl/ctl.h"

#include "archive/source.h"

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

static int export_to(struct job *job, struct volume *volume, const struct node_attr *top,
                     const char *name, const char *dest)
{
    struct sink *sink;
    TRY(sink_is_archive(dest) ? sink_to_archive(job, dest, &sink)
                              : sink_to_directory(job, dest, S_ISDIR(top->stat.st_mode), &sink));
    return sink->close(sink, source_volume(job, volume, top, name, sink));
}

int command_export(int argc, char **argv)
{
    const char *snapshot = NULL;
    while (cli_next_option(&cli, argc, argv) != -1)
        snapshot = optarg;
    ctl_expect_operands(&cli, argc, 2, 3, "IMAGE DEST [PATH]");
    const char *image = argv[optind], *dest = argv[optind + 1];
    const char *path = argc - optind == 3 ? argv[optind + 2] : "/";
    struct volume *volume;
    struct node_attr top;
    if (ctl_open_at(image, snapshot, path, false, &volume, &top) != 0)
        return EXIT_FAILURE;

    struct error error;
    struct job job = {.error = &error, .subject = image};
    progress_start(&job.progress, "exporting", 0);
    int err = export_to(&job, volume, &top, entry_name(path), dest);
    progress_clear(&job.progress);
    volume_abandon(volume);
    return job.faults && !err ? EXIT_FAILURE : ctl_status(image, err, job.stopped ? &error : NULL);
}
