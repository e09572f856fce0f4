#include "ctl/ctl.h"

#include "volume/volume.h"

static const struct cli cli = {
    .program = "btreefsctl resize",
    .help = "Usage: btreefsctl resize IMAGE SIZE|none\n"
            "Change the size cap of an unmounted image (" SIZE_EXAMPLES "), or remove it.\n"
            "The cap cannot be below the image's length; 'btreefsctl compact' shortens that.\n",
    .short_options = "",
    .options = (const struct option[]){CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

static int resize(struct volume *volume, uint64_t cap_bytes, struct error *error)
{
    struct store *store = volume_store(volume);
    if (store->device->fixed && cap_bytes > store->device->length)
        return ERROR_SET(error, -ENOSPC, "the device has only %s",
                         size_format(store->device->length).text);
    int err = store_set_cap(store, cap_bytes / UNIT_BYTES);
    if (err != -ENOSPC)
        return error_from(error, err);
    struct volume_info info;
    volume_info(volume, &info);
    struct size_text length = size_format(info.length_bytes), used = size_format(info.used_bytes);
    if (store->device->fixed)
        return ERROR_SET(error, err, "has data beyond that size");
    if (info.held_bytes)
        return ERROR_SET(error, err,
                         "is %s long, and its readers keep %s of that from being given back; "
                         "choose a larger size, or wait for them to end",
                         length.text, size_format(info.held_bytes).text);
    return ERROR_SET(
        error, err,
        "is %s long and holds %s; choose a larger size, or run 'btreefsctl compact' first",
        length.text, used.text);
}

int command_resize(int argc, char **argv)
{
    cli_next_option(&cli, argc, argv);
    ctl_expect_operands(&cli, argc, 2, 2, "IMAGE SIZE");
    const char *image = argv[optind], *size = argv[optind + 1];
    struct error error;
    uint64_t cap_bytes = 0;
    if (strcmp(size, "none") != 0 && volume_parse_cap(size, &cap_bytes, &error) != 0)
        cli_usage_error(&cli, "%s", error.text);

    struct volume *volume;
    if (ctl_open(image, STORE_WRITE, &volume) != 0)
        return EXIT_FAILURE;
    int err = resize(volume, cap_bytes, &error);
    if (err)
        volume_abandon(volume);
    else
        err = error_from(&error, volume_close(volume));
    return ctl_status(image, err, &error);
}
