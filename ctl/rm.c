#include "ctl/ctl.h"

#include "base/report.h"
#include "ctl/batch.h"

static const struct cli cli = {
    .program = "btreefsctl rm",
    .help = "Usage: btreefsctl rm [-r] [-f] IMAGE PATH...\n"
            "Remove files from an image: all of them or none.\n"
            "\n"
            "  -r, -R, --recursive  also remove directories, with all that they hold\n"
            "  -f, --force          pass over paths that do not exist\n",
    .short_options = "rRf",
    .options = (const struct option[]){{"recursive", no_argument, NULL, 'r'},
                                       {"force", no_argument, NULL, 'f'},
                                       CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

static int remove_each(const struct edit *edit, const struct batch *batch)
{
    int err = 0;
    for (int i = 0; !err && i < batch->count; i++)
        err = edit_remove(edit, batch->operands[i]);
    if (err == -EISDIR)
        batch_add_hint(edit, "-r removes it with all that it holds");
    return err;
}

/* Space comes back only with a commit, so a full image may have no room to do it all in one. */
static int remove_in_steps(const struct edit *edit, const struct batch *batch)
{
    struct edit check = *edit, removal = *edit;
    check.flags |= EDIT_CHECK_ONLY;
    removal.flags |= EDIT_IF_EXISTS;
    TRY(remove_each(&check, batch));
    report_error("%s: too full for a single commit; removing in several", batch->image);
    int err = remove_each(&removal, batch);
    if (err)
        batch_add_hint(edit, "a part may have been removed");
    return err;
}

int command_rm(int argc, char **argv)
{
    struct batch batch = {.phase = "removing", .change = remove_each};
    for (int option; (option = cli_next_option(&cli, argc, argv)) != -1;)
        batch.flags |= option == 'f' ? EDIT_IF_EXISTS : EDIT_RECURSIVE;
    ctl_expect_operands(&cli, argc, 2, argc, "IMAGE PATH...");
    batch_take_operands(&batch, argc, argv);
    int err = batch_run(&batch, STORE_BATCH, -ENOSPC);
    if (err == -ENOSPC) {
        batch.change = remove_in_steps;
        err = batch_run(&batch, STORE_WRITE, 0);
    }
    return err ? EXIT_FAILURE : EXIT_SUCCESS;
}
