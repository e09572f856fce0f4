#include "ctl/ctl.h"

#include "base/quote.h"
#include "volume/upgrade.h"
#include "volume/volume.h"

static const struct cli cli = {
    .program = "btreefsctl upgrade",
    .help = "Usage: btreefsctl upgrade IMAGE\n"
            "Turn an unmounted format 1 image into format 2, in place and with its snapshots.\n"
            "There is no way back: programs that know only format 1 refuse it afterwards.\n",
    .short_options = "",
    .options = (const struct option[]){CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

int command_upgrade(int argc, char **argv)
{
    cli_next_option(&cli, argc, argv);
    ctl_expect_operands(&cli, argc, 1, 1, "IMAGE");
    const char *image = argv[optind];
    struct volume *volume;
    if (ctl_open(image, STORE_BATCH, &volume) != 0)
        return EXIT_FAILURE;
    const bool needed = store_is_format1(volume_store(volume));
    struct error error;
    int err = upgrade_volume(volume, &error);
    if (err || !needed)
        volume_abandon(volume);
    else
        err = error_from(&error, volume_close(volume));
    if (!err) {
        quote_text(stdout, image, strlen(image));
        puts(needed ? ": upgraded to format 2" : ": is format 2 already");
    }
    return ctl_status(image, err, &error);
}
