#include "ctl/ctl.h"

#include "history/branch.h"
#include "store/base.h"
#include "store/host.h"

static const struct cli cli = {
    .program = "btreefsctl rebase",
    .help = "Usage: btreefsctl rebase BRANCH BASE\n"
            "Tell an unmounted branch where its base is now. BASE must be that image or a copy of\n"
            "it, still have the snapshot, and not have been compacted.\n",
    .short_options = "",
    .options = (const struct option[]){CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

static int rebase(const char *path, const char *base_path, struct error *error)
{
    struct device *device;
    struct store store = {0};
    TRY(host_open(path, LOCK_TO_WRITE, &device, error));
    /* This mode opens a damaged image too, and writes nothing by itself. */
    int err = store_open(&store, device, STORE_REPAIR, 0, error);
    if (!err)
        err = branch_rebase(&store, base_path, error);
    if (!err) {
        const struct disk_origin *origin = &store.base->record.origin;
        ctl_warn_unmarked(base_path, origin->name, path,
                          branch_mark(&store.base->store, base_path, get32(origin->id)));
    }
    store_close(&store);
    return err;
}

int command_rebase(int argc, char **argv)
{
    cli_next_option(&cli, argc, argv);
    ctl_expect_operands(&cli, argc, 2, 2, "BRANCH BASE");
    struct error error;
    return ctl_status(argv[optind], rebase(argv[optind], argv[optind + 1], &error), &error);
}
