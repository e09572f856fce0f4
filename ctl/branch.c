#include "ctl/ctl.h"

#include "volume/sprout.h"

static const struct cli cli = {
    .program = "btreefsctl branch",
    .help = "Usage: btreefsctl branch BASE NAME NEW\n"
            "Make NEW, a thin writable image that starts as the snapshot NAME of BASE.\n"
            "NEW holds only what is changed in it, and reads the rest from BASE, so it needs that\n"
            "file and that snapshot until 'btreefsctl flatten NEW'.\n"
            "BASE is an image, mounted or not, or its mount point.\n",
    .short_options = "",
    .options = (const struct option[]){CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

static int find_origin(struct volume *base, const char *name, struct snapshot_record *origin,
                       struct error *error)
{
    const struct store *store = volume_store(base);
    if (store_is_format1(store))
        return ERROR_SET(error, -EOPNOTSUPP,
                         "is a format 1 image, which cannot have branches; run 'btreefsctl "
                         "upgrade' first");
    if (store->base)
        return ERROR_SET(error, -EOPNOTSUPP,
                         "is a branch itself; run 'btreefsctl flatten' on it first, or copy the "
                         "file to get a second branch of its base");
    if (store->device->fixed)
        return ERROR_SET(error, -EOPNOTSUPP, "is a block device, and a base must be a file");
    TRY(snapshot_explain(snapshot_find_record(base, name, origin), name, error));
    if (origin->flags & SNAPSHOT_DAMAGED)
        return ERROR_SET(error, ERR_CHECKSUM, "its snapshot '%s' is damaged; choose another", name);
    return 0;
}

int command_branch(int argc, char **argv)
{
    cli_next_option(&cli, argc, argv);
    ctl_expect_operands(&cli, argc, 3, 3, "BASE NAME NEW");
    const char *subject = argv[optind], *name = argv[optind + 1], *path = argv[optind + 2];
    struct volume *base;
    struct snapshot_record origin;
    struct error error;
    if (ctl_open_target_image(subject, &base) != 0)
        return EXIT_FAILURE;
    int unmarked = 0, err = find_origin(base, name, &origin, &error);
    if (!err && (err = sprout_file(base, &origin, path, &unmarked, &error)) != 0)
        subject = path;
    volume_abandon(base);
    ctl_warn_unmarked(subject, name, path, err ? 0 : unmarked);
    return ctl_status(subject, err, &error);
}
