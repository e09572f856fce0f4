#include "ctl/ctl.h"

#include "archive/import.h"
#include "store/host.h"

#include <signal.h>

static const struct cli cli = {
    .program = "btreefsctl import",
    .help =
        "Usage: btreefsctl import [OPTIONS] IMAGE SOURCE [PATH]\n"
        "Copy what SOURCE holds into an image, under its directory PATH: all of it or nothing.\n"
        "SOURCE is a directory, an archive (tar, zip, cpio, ...), or - for standard input.\n"
        "Files replace those of the same name, and directories merge.\n"
        "\n"
        "  --owner UID:GID     give everything this owner\n"
        "  --encoding CHARSET  the code page of the names in a zip, such as CP866 or CP932\n"
        "  --threads N         compress in N threads; by default, one for each core\n",
    .short_options = "",
    .options = (const struct option[]){IMPORT_OPTIONS, CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

static void take_options(int argc, char **argv, struct import_options *options)
{
    struct error error;
    if (import_options_init(options, &error) != 0)
        cli_usage_error(&cli, "%s", error.text);
    for (int option; (option = cli_next_option(&cli, argc, argv)) != -1;)
        if (import_take_option(options, option, optarg, &error) != 0)
            cli_usage_error(&cli, "%s", error.text);
    ctl_expect_operands(&cli, argc, 2, 3, "IMAGE SOURCE [PATH]");
}

/* Takes over the volume. */
static int import_into(struct volume *volume, const struct import_source *source, const char *path,
                       struct import_options *options, struct error *error)
{
    /* Dying would do the files no harm, but would leave the image longer than it was. */
    job_catch_signals();
    int err = error_from(error, import_exclude(options, host_fd(volume_store(volume)->device)));
    if (!err)
        err = import_run(source, volume, path, options, error);
    if (!err && !job_signal())
        return error_from(error, volume_close(volume));
    volume_abandon(volume);
    if (job_signal())
        raise(job_signal());
    return err;
}

int command_import(int argc, char **argv)
{
    struct import_options options;
    take_options(argc, argv, &options);
    const char *image = argv[optind], *path = argc - optind == 3 ? argv[optind + 2] : "/";
    struct import_source source;
    struct error error;
    int err = import_open(&source, argv[optind + 1], &error);
    if (err)
        return ctl_status(image, err, &error);
    struct volume *volume;
    int status =
        ctl_open(image, STORE_BATCH, &volume) == 0
            ? ctl_status(image, import_into(volume, &source, path, &options, &error), &error)
            : EXIT_FAILURE;
    import_close(&source);
    return status;
}
