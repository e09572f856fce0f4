#include "ctl/ctl.h"

#include "base/report.h"
#include "ctl/batch.h"
#include "transfer/console.h"
#include "volume/restore.h"

#include <unistd.h>

static const struct cli cli = {
    .program = "btreefsctl receive",
    .help = "Usage: btreefsctl receive IMAGE\n"
            "Apply a stream from 'btreefsctl send', on standard input: all of it or nothing.\n"
            "IMAGE then has the stream's snapshot, and the same as its live tree.\n"
            "\n"
            "For a whole snapshot, IMAGE must be empty, and is created if there is none. For a\n"
            "difference, it must have the older snapshot, and not have changed since.\n",
    .short_options = "",
    .options = (const struct option[]){CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

/* Reports its own failure to open the image, and then returns 1. */
static int receive(const char *image, struct receiver *receiver, struct console *console,
                   struct error *error)
{
    console->cancel = batch_catch_signals();
    if (restore_is_new(image))
        return restore_new_image(receiver, image, error);
    struct volume *volume;
    return ctl_open(image, STORE_BATCH, &volume) ? 1 : restore_and_close(receiver, volume, error);
}

int command_receive(int argc, char **argv)
{
    cli_next_option(&cli, argc, argv);
    ctl_expect_operands(&cli, argc, 1, 1, "IMAGE");
    const char *image = argv[optind];
    if (isatty(STDIN_FILENO)) {
        report_error("%s: standard input is a terminal; pipe a stream from 'btreefsctl send'",
                     image);
        return EXIT_FAILURE;
    }
    int fd = STDIN_FILENO;
    struct console console = {0};
    struct receiver *receiver;
    struct error error;
    int err = receive_open(stream_reading(&fd), console_observer(&console), &receiver, &error);
    if (!err) {
        err = receive(image, receiver, &console, &error);
        receive_close(receiver);
    }
    console_finish(&console);
    if (console.cancel && *console.cancel)
        raise(*console.cancel);
    return err > 0 ? EXIT_FAILURE : ctl_status(image, err, &error);
}
