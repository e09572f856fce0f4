/* btreefsck: verifies an image, and on request repairs it. */
#include "base/cli.h"
#include "fsck/output.h"

static const struct cli cli = {
    .program = "btreefsck",
    .help =
        "Usage: btreefsck [OPTIONS] IMAGE\n"
        "Verify a btreefs image, and name what is damaged. Unless asked, it never writes.\n"
        "\n"
        "  -y, --repair         repair what can be repaired, and say what is gone\n"
        "      --break-branches repair even if that frees what a branch may need\n"
        "      --metadata-only  do not read file data\n"
        "      --json           print one JSON document\n"
        "  -n                   change nothing (the default)\n"
        "  -p, -a               for boot: check the metadata, and repair only if nothing is lost\n"
        "  -f                   with -p or -a, read file data too\n"
        "  -h, --help           show this help\n"
        "  -V, --version        show the version\n"
        "\n"
        "Exit code: 0 clean, 1 repaired, 4 damage left, 8 could not check, 16 usage.\n",
    .short_options = "ynpafC::", /* fsck(8) may pass -C, which is ignored */
    .options = (const struct option[]){{"repair", no_argument, NULL, 'y'},
                                       {"break-branches", no_argument, NULL, 'b'},
                                       {"metadata-only", no_argument, NULL, 'm'},
                                       {"json", no_argument, NULL, 'j'},
                                       CLI_STANDARD_OPTIONS},
    .usage_status = FSCK_USAGE,
};

struct run {
    struct output output;
    struct btreefs_check_options options;
    struct btreefs_check_result result;
};

static enum fsck_status examine(struct run *run, bool repair)
{
    run->options.repair = repair;
    int err = btreefs_check(run->output.image, &run->options, &run->result);
    progress_clear(&run->output.progress);
    return err ? FSCK_FAILED : run->result.problems ? FSCK_DAMAGED : FSCK_CLEAN;
}

static enum fsck_status repair(struct run *run)
{
    enum fsck_status status = examine(run, true);
    if (status != FSCK_DAMAGED)
        return status;
    /* A repair is believed only once the image checks clean. */
    const uint64_t found = run->result.problems;
    run->options.found = NULL;
    if ((status = examine(run, false)) != FSCK_CLEAN)
        return status;
    run->result.problems = found;
    return FSCK_REPAIRED;
}

static enum fsck_status preen(struct run *run)
{
    enum fsck_status status = examine(run, false);
    run->options.found = NULL;
    return status == FSCK_DAMAGED && !run->output.serious ? repair(run) : status;
}

int main(int argc, char **argv)
{
    cli_start(cli.program, FSCK_FAILED);
    struct run run = {
        .options = {.found = output_finding,
                    .observer = {.progress = output_progress, .context = &run.output}}};
    bool always = false, never = false, boot = false, full = false;
    for (int option; (option = cli_next_option(&cli, argc, argv)) != -1;) {
        always |= option == 'y';
        never |= option == 'n';
        boot |= option == 'p' || option == 'a';
        full |= option == 'f';
        run.options.metadata_only |= option == 'm';
        run.options.break_branches |= option == 'b';
        run.output.json |= option == 'j';
    }
    if (always && never)
        cli_usage_error(&cli, "-n and --repair contradict each other");
    if (argc - optind != 1)
        cli_usage_error(&cli, argc == optind ? "no IMAGE given" : "more than one IMAGE given");
    run.options.metadata_only |= boot && !full && !always;
    run.output.data_unread = run.options.metadata_only;
    run.output.image = argv[optind];

    output_begin(&run.output);
    enum fsck_status status = always           ? repair(&run)
                              : boot && !never ? preen(&run)
                                               : examine(&run, false);
    output_end(&run.output, status, &run.result);
    return cli_finish((int)status, FSCK_FAILED);
}
