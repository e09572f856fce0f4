/* mkbtreefs: creates an image. */
#include "base/cli.h"
#include "mkfs/target.h"
#include "volume/codec.h"
#include "volume/volume.h"

#include <sodium.h>
#include <stdlib.h>
#include <unistd.h>
#include <uuid.h>

static const struct cli cli = {
    .program = "mkbtreefs",
    .help = "Usage: mkbtreefs [OPTIONS] IMAGE\n"
            "Create a btreefs image in a file or on a block device.\n"
            "\n"
            "  --size SIZE        cap the image (" SIZE_EXAMPLES ");\n"
            "                     without it, the image grows as far as the host allows\n"
            "  --compress METHOD  compress new data by default: zstd, zstd:LEVEL (1-19) or none\n"
            "  --label TEXT       name the image (up to 63 bytes)\n"
            "  --uuid UUID        use this UUID instead of a random one\n"
            "  --max-keys N       allow at most N (3 or more) keys in a B-tree node, for study\n"
            "  -f, --force        overwrite a file or device that is not empty\n"
            "  -h, --help         show this help\n"
            "  -V, --version      show the version\n",
    .short_options = "f",
    .options = (const struct option[]){{"size", required_argument, NULL, 's'},
                                       {"compress", required_argument, NULL, 'c'},
                                       {"label", required_argument, NULL, 'L'},
                                       {"uuid", required_argument, NULL, 'U'},
                                       {"max-keys", required_argument, NULL, 'k'},
                                       {"force", no_argument, NULL, 'f'},
                                       CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

struct request {
    const char *image;
    struct volume_settings settings;
    bool force, uuid_given;
};

static void take_option(struct request *request, int option)
{
    struct volume_settings *settings = &request->settings;
    struct error error;
    uint64_t number;
    switch (option) {
    case 's':
        if (cap_parse(optarg, &settings->cap_bytes, &error) != 0)
            cli_usage_error(&cli, "--size: %s", error.text);
        break;
    case 'c':
        if (compression_parse(optarg, &settings->zstd_level, &error) != 0)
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
        if (number_parse(optarg, MIN_KEY_CAP, UINT16_MAX, &number) != 0)
            cli_usage_error(&cli, "--max-keys: '%s' is not a number from %u to %u", optarg,
                            MIN_KEY_CAP, UINT16_MAX);
        settings->max_keys = (unsigned)number;
        break;
    default:
        request->force = true;
    }
}

static void choose_identity(struct request *request)
{
    struct volume_settings *settings = &request->settings;
    settings->uid = geteuid();
    settings->gid = getegid();
    clock_gettime(CLOCK_REALTIME, &settings->created);
    if (!request->uuid_given)
        uuid_generate_random(settings->uuid);
    randombytes_buf(settings->hash_key, sizeof settings->hash_key);
}

static int write_image(const struct request *request, struct device *device, struct error *error)
{
    if (device->fixed && request->settings.cap_bytes > device->length) {
        error_format(error, "has only %s, less than --size", size_format(device->length).text);
        device_close(device);
        return -ENOSPC;
    }
    struct volume *volume;
    TRY(error_from(error, volume_format(device, &request->settings, DEFAULT_CACHE_BYTES, &volume)));
    return error_from(error, volume_close(volume));
}

static int make_image(const struct request *request, struct error *error)
{
    struct target target;
    struct device *device;
    TRY(target_open(&target, request->image, request->force, &device, error));
    int err = write_image(request, device, error);
    if (!err)
        err = target_finish(&target, error);
    target_close(&target);
    return err;
}

int main(int argc, char **argv)
{
    cli_start(cli.program);
    struct request request = {0};
    for (int option; (option = cli_next_option(&cli, argc, argv)) != -1;)
        take_option(&request, option);
    if (argc - optind != 1)
        cli_usage_error(&cli, argc == optind ? "no IMAGE given" : "more than one IMAGE given");
    request.image = argv[optind];
    if (sodium_init() < 0) {
        report("cannot get random numbers");
        return EXIT_FAILURE;
    }
    choose_identity(&request);

    struct error error;
    if (make_image(&request, &error) == 0)
        return EXIT_SUCCESS;
    report("%s: %s", request.image, error.text);
    return EXIT_FAILURE;
}
