/* btreefsck: verifies an image, and on request repairs it. */
#include "base/cli.h"
#include "check/medium.h"
#include "fsck/output.h"
#include "repair/repair.h"
#include "store/host.h"
#include "volume/volume.h"

#include <unistd.h>

/* The checker reads past the cache; only a repair's new blocks and path look-ups use it. */
#define CACHE_BYTES (64 * MIB)

static const struct cli cli = {
    .program = "btreefsck",
    .help =
        "Usage: btreefsck [OPTIONS] IMAGE\n"
        "Verify a btreefs image, and name what is damaged. Unless asked, it never writes.\n"
        "\n"
        "  -y, --repair         repair what can be repaired, and say what is gone\n"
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
                                       {"metadata-only", no_argument, NULL, 'm'},
                                       {"json", no_argument, NULL, 'j'},
                                       CLI_STANDARD_OPTIONS},
    .usage_status = FSCK_USAGE,
};

struct run {
    struct output output;
    struct check_options options;
    struct check_result result;
    struct error error;
};

/* What a truncated image lacks becomes zeros, and so damage like any other. */
static int restore_length(struct device *device, struct error *error)
{
    struct disk_super super;
    struct super_health health;
    if (device->fixed || super_load(device, &super, &health, error) != -ENODATA)
        return 0;
    device->length = get64(super.length) * UNIT_BYTES;
    return ftruncate(host_fd(device), (off_t)device->length) == 0 ? 0
                                                                  : error_from(error, last_error());
}

static int examine(struct run *run, bool repair)
{
    struct device *device;
    struct volume *volume;
    TRY(host_open(run->output.image, repair, &device, &run->error));
    const uint64_t length = device->length;
    int err = repair ? restore_length(device, &run->error) : 0;
    if (err) {
        device_close(device);
        return err;
    }
    const bool was_truncated = device->length != length;
    if (was_truncated)
        output_finding(&run->output, &(struct finding){.kind = FOUND_TRUNCATED,
                                                       .offset = length,
                                                       .length = device->length - length});
    TRY(error_from(&run->error, medium_guard(device, &device)));
    TRY(volume_open(device, repair ? STORE_REPAIR : STORE_READ, CACHE_BYTES, &volume, &run->error));
    err = (repair ? repair_volume : check_volume)(volume, &run->options, &run->result);
    run->result.problems += was_truncated;
    volume_abandon(volume);
    if (err == -ENOSPC)
        return ERROR_SET(&run->error, err,
                         "has no room for the repair, and is as it was; free space on the host, or "
                         "copy it to a file where there is room and repair that");
    if (err == ERR_FLAKY)
        return ERROR_SET(&run->error, err,
                         "gives read errors that come and go, so nothing was repaired; copy it to "
                         "sound storage, as with ddrescue, and check the copy");
    return error_from(&run->error, err);
}

static enum fsck_status check(struct run *run)
{
    if (examine(run, false) != 0)
        return FSCK_FAILED;
    return run->result.problems ? FSCK_DAMAGED : FSCK_CLEAN;
}

static enum fsck_status repair(struct run *run)
{
    if (examine(run, true) != 0)
        return FSCK_FAILED;
    const uint64_t found = run->result.problems;
    if (found == 0)
        return FSCK_CLEAN;
    /* A repair is believed only once the image checks clean. */
    run->options.report = NULL;
    enum fsck_status status = check(run);
    if (status != FSCK_CLEAN)
        return status;
    run->result.problems = found;
    return FSCK_REPAIRED;
}

static enum fsck_status preen(struct run *run)
{
    enum fsck_status status = check(run);
    run->options.report = NULL;
    return status == FSCK_DAMAGED && !run->output.serious ? repair(run) : status;
}

int main(int argc, char **argv)
{
    cli_start(cli.program, FSCK_FAILED);
    struct run run = {.options = {.report = output_finding,
                                  .context = &run.output,
                                  .observer = progress_observer(&run.output.progress)}};
    bool always = false, never = false, boot = false, full = false;
    for (int option; (option = cli_next_option(&cli, argc, argv)) != -1;) {
        always |= option == 'y';
        never |= option == 'n';
        boot |= option == 'p' || option == 'a';
        full |= option == 'f';
        run.options.metadata_only |= option == 'm';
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
    enum fsck_status status = always ? repair(&run) : boot && !never ? preen(&run) : check(&run);
    output_end(&run.output, status, &run.result, run.error.text);
    return cli_finish((int)status, FSCK_FAILED);
}
