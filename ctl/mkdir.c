#include "ctl/ctl.h"

#include "ctl/batch.h"

static const struct cli cli = {
    .program = "btreefsctl mkdir",
    .help = "Usage: btreefsctl mkdir [-p] [-m MODE] IMAGE PATH...\n"
            "Create directories in an image: all of them or none.\n"
            "\n"
            "  -p, --parents    also create missing parents, and accept a directory that exists\n"
            "  -m, --mode MODE  the permissions, in octal; by default 777 less the umask\n",
    .short_options = "pm:",
    .options = (const struct option[]){{"parents", no_argument, NULL, 'p'},
                                       {"mode", required_argument, NULL, 'm'},
                                       CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

static int make_each(const struct edit *edit, const struct batch *batch)
{
    const mode_t *mode = batch->context;
    int err = 0;
    for (int i = 0; !err && i < batch->count; i++)
        err = edit_mkdir(edit, batch->operands[i], *mode);
    if (err == -ENOENT && !edit->flags)
        batch_add_hint(edit, "-p creates missing parents");
    return err;
}

static mode_t parse_mode(const char *text)
{
    const unsigned long mode = strtoul(text, NULL, 8);
    if (!text[0] || text[strspn(text, "01234567")] || mode > ALLPERMS)
        cli_usage_error(&cli, "--mode: '%s' is not a mode in octal, like 750", text);
    return (mode_t)mode;
}

int command_mkdir(int argc, char **argv)
{
    mode_t mode = EDIT_DEFAULT_MODE;
    struct batch batch = {.change = make_each, .context = &mode};
    for (int option; (option = cli_next_option(&cli, argc, argv)) != -1;) {
        if (option == 'm')
            mode = parse_mode(optarg);
        else
            batch.flags |= EDIT_PARENTS;
    }
    ctl_expect_operands(&cli, argc, 2, argc, "IMAGE PATH...");
    batch_take_operands(&batch, argc, argv);
    return batch_run(&batch, STORE_BATCH, 0) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
