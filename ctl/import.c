#include "ctl/ctl.h"

#include "store/host.h"
#include "transfer/console.h"
#include "volume/volume.h"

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

static volatile sig_atomic_t caught_signal;

static void remember_signal(int number)
{
    caught_signal = number;
}

/* Dying would do the files no harm, but would leave the image longer than it was. */
static void catch_signals(void)
{
    static const int fatal[] = {SIGINT, SIGTERM, SIGHUP};
    for (size_t i = 0; i < COUNT_OF(fatal); i++) {
        /* Without SA_RESTART, so that a read from a silent pipe returns. */
        struct sigaction old,
            action = {.sa_handler = remember_signal, .sa_flags = (int)SA_RESETHAND};
        if (sigaction(fatal[i], NULL, &old) == 0 && old.sa_handler != SIG_IGN)
            sigaction(fatal[i], &action, NULL);
    }
}

/* Takes over the volume. */
static int import_into(struct volume *volume, const struct import_source *source, const char *path,
                       struct import_options options, struct error *error)
{
    struct console console = {.cancel = &caught_signal};
    options.observer = console_observer(&console);
    catch_signals();
    int err = error_from(
        error, exclusions_add_file(&options.exclusions, host_fd(volume_store(volume)->device)));
    if (!err)
        err = import_run(source, volume, path, &options, error);
    console_finish(&console);
    if (!err && !caught_signal)
        return error_from(error, volume_close(volume));
    volume_abandon(volume);
    if (caught_signal)
        raise(caught_signal);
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
            ? ctl_status(image, import_into(volume, &source, path, options, &error), &error)
            : EXIT_FAILURE;
    import_close(&source);
    return status;
}
