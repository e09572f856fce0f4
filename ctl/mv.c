#include "ctl/ctl.h"

#include "ctl/batch.h"

static const struct cli cli = {
    .program = "btreefsctl mv",
    .help = "Usage: btreefsctl mv IMAGE PATH... DEST\n"
            "Rename or move files and directories within an image, as mv does: all or none.\n"
            "DEST is the new name, or a directory to move them into. A file there is replaced.\n",
    .short_options = "",
    .options = (const struct option[]){CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

static int move_each(const struct edit *edit, const struct batch *batch)
{
    return batch_each_source(edit, batch, false, edit_move);
}

int command_mv(int argc, char **argv)
{
    struct batch batch = {.change = move_each};
    cli_next_option(&cli, argc, argv);
    ctl_expect_operands(&cli, argc, 3, argc, "IMAGE PATH... DEST");
    batch_take_operands(&batch, argc, argv);
    return batch_run(&batch, STORE_BATCH, 0) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
