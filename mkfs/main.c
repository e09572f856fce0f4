/* mkbtreefs: creates an image. */
#include "base/cli.h"
#include "base/mounts.h"
#include "base/report.h"
#include "data/encoder.h"
#include "mkfs/target.h"
#include "store/host.h"
#include "transfer/console.h"
#include "volume/volume.h"

#include <sodium.h>
#include <stdlib.h>
#include <unistd.h>
#include <uuid.h>

static const struct cli cli = {
    .program = "mkbtreefs",
    .help =
        "Usage: mkbtreefs [OPTIONS] IMAGE\n"
        "Create a btreefs image in a file or on a block device.\n"
        "\n"
        "  --from SOURCE      fill it from a directory, an archive (tar, zip, cpio, ...),\n"
        "                     or - for an archive on standard input\n"
        "  --exclude PATTERN  leave out what matches, such as '*.o' or /build; can be repeated\n"
        "  --owner UID:GID    give everything this owner\n"
        "  --encoding CHARSET the code page of the names in a zip, such as CP866 or CP932\n"
        "  --no-end-marker    accept a tar that stops after an entry, without its end marker\n"
        "  --size SIZE        cap the image (" SIZE_EXAMPLES ");\n"
        "                     without it, the image grows as far as the host allows\n"
        "  --compress METHOD  compress new data by default: zstd, zstd:LEVEL (1-19) or none\n"
        "  --threads N        compress in N threads; by default, one for each core\n"
        "  --label TEXT       name the image (up to 63 bytes)\n"
        "  --uuid UUID        use this UUID instead of a random one\n"
        "  --format VERSION   2, the default, or 1 for an image that btreefs 1.0 can read\n"
        "  --max-keys N       allow at most N (3 or more) keys in a B-tree node, for study\n"
        "  -f, --force        overwrite a file or device that is not empty\n"
        "  -h, --help         show this help\n"
        "  -V, --version      show the version\n"
        "\n"
        "No time in the image is later than SOURCE_DATE_EPOCH, if that is set. With --uuid as\n"
        "well, the same tree always gives the same bytes.\n",
    .short_options = "f",
    .options = (const struct option[]){{"from", required_argument, NULL, 'F'},
                                       CONSOLE_IMPORT_OPTIONS,
                                       {"size", required_argument, NULL, 's'},
                                       {"compress", required_argument, NULL, 'c'},
                                       {"label", required_argument, NULL, 'L'},
                                       {"uuid", required_argument, NULL, 'U'},
                                       {"max-keys", required_argument, NULL, 'k'},
                                       {"format", required_argument, NULL, 'v'},
                                       {"force", no_argument, NULL, 'f'},
                                       CLI_ABBREVIATION("fo", no_argument, 'f'),
                                       CLI_ABBREVIATION("for", no_argument, 'f'),
                                       CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

struct request {
    const char *image, *from;
    struct volume_settings settings;
    struct import_source source; /* if `from` is set */
    struct import_options import;
    bool force, uuid_given;
};

static void take_option(struct request *request, int option)
{
    struct volume_settings *settings = &request->settings;
    struct error error;
    uint64_t number;
    switch (option) {
    case 'F':
        request->from = optarg;
        break;
    case 's':
        if (volume_parse_cap(optarg, &settings->cap_bytes, &error) != 0)
            cli_usage_error(&cli, "--size: %s", error.text);
        break;
    case 'c':
        if (encoder_parse_level(optarg, &settings->zstd_level, &error) != 0)
            cli_usage_error(&cli, "--compress: %s", error.text);
        break;
    case 'L':
        if (strlen(optarg) > MAX_LABEL)
            cli_usage_error(&cli, "--label: a label has at most %u bytes", MAX_LABEL);
        memcpy(settings->label, optarg, strlen(optarg) + 1);
        break;
    case 'U':
        if (uuid_parse(optarg, settings->uuid) != 0)
            cli_usage_error(&cli,
                            "--uuid: '%s' is not a UUID like 0b9e6c52-41d7-4f0a-9c3e-7a15d2c8e604",
                            optarg);
        request->uuid_given = true;
        break;
    case 'k':
        if (size_parse_number(optarg, MIN_KEY_CAP, UINT16_MAX, &number) != 0)
            cli_usage_error(&cli, "--max-keys: '%s' is not a number from %u to %u", optarg,
                            MIN_KEY_CAP, UINT16_MAX);
        settings->max_keys = (unsigned)number;
        break;
    case 'v':
        if (size_parse_number(optarg, 1, FORMAT_VERSION, &number) != 0)
            cli_usage_error(&cli, "--format: '%s' is not a format version; use 1 or 2", optarg);
        settings->format = (unsigned)number;
        break;
    case 'f':
        request->force = true;
        break;
    default:
        if (console_take_import_option(&request->import, option, optarg, &error) != 0)
            cli_usage_error(&cli, "%s", error.text);
    }
}

/* Takes out everything that depends on when, where and by whom the image is made. */
static void make_reproducible(struct request *request)
{
    struct volume_settings *settings = &request->settings;
    request->import.sink.reproducible = true;
    crypto_generichash(settings->hash_key, sizeof settings->hash_key, settings->uuid,
                       sizeof settings->uuid, NULL, 0);
    if (request->from && !request->import.sink.has_owner)
        request->import.sink.uid = request->import.sink.gid = 0;
    setenv("TZ", "UTC0", 1); /* zip has local times */
}

static void choose_identity(struct request *request)
{
    struct volume_settings *settings = &request->settings;
    clock_gettime(CLOCK_REALTIME, &settings->created);
    if (request->import.sink.has_epoch)
        settings->created = (struct timespec){.tv_sec = request->import.sink.epoch};
    if (!request->uuid_given)
        uuid_generate_random(settings->uuid);
    randombytes_buf(settings->hash_key, sizeof settings->hash_key);
    if (request->uuid_given && request->import.sink.has_epoch)
        make_reproducible(request);
    settings->uid = request->import.sink.uid;
    settings->gid = request->import.sink.gid;
}

/* The image, and the file that it replaces, may lie inside the source. */
static int fill(const struct request *request, const struct target *target, struct volume *volume,
                struct error *error)
{
    struct import_options options = request->import;
    TRY(error_from(
        error, exclusions_add_file(&options.exclusions, host_fd(volume_store(volume)->device))));
    if (target->old_fd >= 0)
        TRY(error_from(error, exclusions_add_file(&options.exclusions, target->old_fd)));
    struct console console = {0};
    options.observer = console_observer(&console);
    int err = import_run(&request->source, volume, "/", &options, error);
    console_finish(&console);
    return err;
}

static int write_image(const struct request *request, const struct target *target,
                       struct device *device, struct error *error)
{
    struct volume *volume;
    TRY(error_from(error, volume_format(device, &request->settings, DEFAULT_CACHE_BYTES, &volume)));
    int err = request->from ? fill(request, target, volume, error) : 0;
    if (!err)
        return error_from(error, volume_close(volume));
    volume_abandon(volume);
    return err;
}

static int make_image(const struct request *request, struct error *error)
{
    struct target target;
    struct device *device;
    const enum overwrite overwrite = !request->force ? OVERWRITE_NOTHING
                                     : request->from ? OVERWRITE_WHEN_DONE
                                                     : OVERWRITE_AT_ONCE;
    TRY(target_open(&target, request->image, overwrite, request->settings.cap_bytes, &device,
                    error));
    int err = write_image(request, &target, device, error);
    if (!err)
        err = target_finish(&target, error);
    target_close(&target);
    return err;
}

/* The source is checked first, since a target that is overwritten in place is lost once opened. */
static int make_image_from(struct request *request, struct error *error)
{
    TRY(import_open(&request->source, request->from, error));
    int err = is_same_file(request->image, &request->source.status)
                  ? ERROR_SET(error, -EINVAL, "cannot be its own source")
                  : make_image(request, error);
    import_close(&request->source);
    return err;
}

int main(int argc, char **argv)
{
    cli_start(cli.program, EXIT_FAILURE);
    struct request request = {0};
    struct error error;
    if (import_options_init(&request.import, &error) != 0)
        cli_usage_error(&cli, "%s", error.text);
    for (int option; (option = cli_next_option(&cli, argc, argv)) != -1;)
        take_option(&request, option);
    if (argc - optind != 1)
        cli_usage_error(
            &cli,
            argc == optind
                ? "no IMAGE given"
                : "more than one IMAGE given; a size goes after --size, and a source after --from");
    request.image = argv[optind];
    if (sodium_init() < 0) {
        report_error("cannot get random numbers");
        return EXIT_FAILURE;
    }
    choose_identity(&request);

    int err = request.from ? make_image_from(&request, &error) : make_image(&request, &error);
    import_options_free(&request.import);
    if (err)
        report_error("%s: %s", request.image, error.text);
    return err ? EXIT_FAILURE : EXIT_SUCCESS;
}
