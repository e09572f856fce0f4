#include "ctl/ctl.h"

#include "ctl/batch.h"
#include "transfer/console.h"
#include "volume/volume.h"

static const struct cli cli = {
    .program = "btreefsctl import",
    .help =
        "Usage: btreefsctl import [OPTIONS] IMAGE SOURCE [PATH]\n"
        "Copy what SOURCE holds into an image, under its directory PATH: all of it or nothing.\n"
        "SOURCE is a directory, an archive (tar, zip, cpio, ...), or - for standard input.\n"
        "Files replace those of the same name, and directories merge.\n"
        "\n"
        "  --exclude PATTERN   leave out what matches, such as '*.o' or /build; can be repeated\n"
        "  --owner UID:GID     give everything this owner\n"
        "  --encoding CHARSET  the code page of the names in a zip, such as CP866 or CP932\n"
        "  --no-end-marker     accept a tar that stops after an entry, without its end marker\n"
        "  --threads N         compress in N threads; by default, one for each core\n",
    .short_options = "",
    .options = (const struct option[]){CONSOLE_IMPORT_OPTIONS, CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

static void take_options(int argc, char **argv, struct import_options *options)
{
    struct error error;
    if (import_options_init(options, &error) != 0)
        cli_usage_error(&cli, "%s", error.text);
    for (int option; (option = cli_next_option(&cli, argc, argv)) != -1;)
        if (console_take_import_option(options, option, optarg, &error) != 0)
            cli_usage_error(&cli, "%s", error.text);
    ctl_expect_operands(&cli, argc, 2, 3, "IMAGE SOURCE [PATH]");
}

/* Takes over the volume. */
static int import_into(struct volume *volume, const struct import_source *source, const char *path,
                       struct import_options options, struct error *error)
{
    struct console console = {.cancel = batch_catch_signals()};
    options.observer = console_observer(&console);
    int err = import_add(source, volume, path, &options, error);
    console_finish(&console);
    if (!err && !*console.cancel)
        return error_from(error, volume_close(volume));
    volume_abandon(volume);
    if (*console.cancel)
        raise(*console.cancel);
    return err;
}

static int import(const char *image, const char *from, const char *path,
                  const struct import_options *options)
{
    struct import_source source;
    struct error error;
    int err = import_open(&source, from, &error);
    if (err)
        return ctl_status(image, err, &error);
    struct volume *volume;
    int status =
        ctl_open(image, STORE_BATCH, &volume) == 0
            ? ctl_status(image, import_into(volume, &source, path, *options, &error), &error)
            : EXIT_FAILURE;
    import_close(&source);
    return status;
}

int command_import(int argc, char **argv)
{
    struct import_options options;
    take_options(argc, argv, &options);
    int status = import(argv[optind], argv[optind + 1], argc - optind == 3 ? argv[optind + 2] : "/",
                        &options);
    import_options_free(&options);
    return status;
}
