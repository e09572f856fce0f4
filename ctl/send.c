#include "ctl/ctl.h"

#include "base/progress.h"
#include "base/report.h"
#include "base/same_file.h"
#include "history/send.h"
#include "volume/volume.h"

#include <unistd.h>

static const struct cli cli = {
    .program = "btreefsctl send",
    .help = "Usage: btreefsctl send [--since OLD] IMAGE NAME\n"
            "Write the snapshot NAME to standard output, as a stream for 'btreefsctl receive'.\n"
            "IMAGE may be mounted, and its mount point will do too.\n"
            "\n"
            "  --since OLD  write only what differs from the older snapshot OLD, for an image\n"
            "               that has OLD\n",
    .short_options = "",
    .options =
        (const struct option[]){{"since", required_argument, NULL, 's'}, CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

static int check_output(struct volume *volume, struct error *error)
{
    struct stat output;
    if (isatty(STDOUT_FILENO))
        return ERROR_SET(error, -EINVAL,
                         "standard output is a terminal; redirect it to a file, or pipe it to "
                         "'btreefsctl receive'");
    if (fstat(STDOUT_FILENO, &output) == 0 &&
        is_same_file(volume_store(volume)->device->path, &output))
        return ERROR_SET(error, -EINVAL, "cannot be sent into itself");
    return 0;
}

int command_send(int argc, char **argv)
{
    int fd = STDOUT_FILENO;
    struct progress progress = {0};
    struct send_request request = {.observer = progress_observer(&progress)};
    while (cli_next_option(&cli, argc, argv) != -1)
        request.since = optarg;
    ctl_expect_operands(&cli, argc, 2, 2, "IMAGE NAME");
    const char *image = argv[optind];
    request.name = argv[optind + 1];
    struct error error;
    struct volume *volume;
    if (ctl_open_target_image(image, &volume) != 0)
        return EXIT_FAILURE;
    request.channel = stream_writing(&fd);
    int err = check_output(volume, &error);
    if (!err)
        err = send_snapshot(volume, &request, &error);
    progress_clear(&progress);
    volume_abandon(volume);
    return ctl_status(image, err, &error);
}
