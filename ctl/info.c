#include "ctl/ctl.h"

#include "base/quote.h"
#include "mount/control.h"
#include "volume/volume.h"

#include <inttypes.h>
#include <uuid.h>

static const struct cli cli = {
    .program = "btreefsctl info",
    .help = "Usage: btreefsctl info [--json] IMAGE|MOUNTPOINT\n"
            "Show an image's label, UUID, format version, space and counts, and what compression\n"
            "and sharing save.\n"
            "\n"
            "  --json  as JSON, with sizes in bytes\n",
    .short_options = "",
    .options = (const struct option[]){{"json", no_argument, NULL, 'j'}, CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

struct summary {
    struct volume_info info;
    char uuid[40], compression[24];
    uint64_t distinct_bytes; /* of data, without what is shared */
    uint64_t compression_saved, sharing_saved;
    double ratio;
};

static void print_text(const struct summary *summary)
{
    const struct volume_info *info = &summary->info;
    fputs("label:             ", stdout);
    quote_text(stdout, info->label, strnlen(info->label, MAX_LABEL));
    printf("\nuuid:              %s\n", summary->uuid);
    if (info->base[0]) {
        fputs("branch of:         snapshot '", stdout);
        quote_text(stdout, info->origin, strnlen(info->origin, MAX_NAME));
        fputs("' of ", stdout);
        quote_text(stdout, info->base, strnlen(info->base, sizeof info->base));
        puts("\n                   (it needs that file, and alone is no backup)");
    }
    printf("format version:    %" PRIu32 "\n", info->version);
    printf("created:           %s\n", ctl_format_time(info->created).text);
    printf("size cap:          %s\n", info->cap_bytes ? size_format(info->cap_bytes).text : "none");
    printf("image length:      %s\n", size_format(info->length_bytes).text);
    printf("used:              %s\n", size_format(info->used_bytes).text);
    printf("available:         %s\n", size_format(info->available_bytes).text);
    printf("held by readers:   %s\n", size_format(info->held_bytes).text);
    printf("files:             %" PRIu64 "\n", info->inodes - info->directories);
    printf("directories:       %" PRIu64 "\n", info->directories);
    printf("snapshots:         %" PRIu64 "\n", info->snapshots);
    printf("compression:       %s\n", summary->compression);
    printf("compression ratio: %.2f (%s", summary->ratio,
           size_format(summary->distinct_bytes).text);
    printf(" of data stored in %s)\n", size_format(info->stored_bytes).text);
    printf("compression saved: %s\n", size_format(summary->compression_saved).text);
    printf("sharing saved:     %s\n", size_format(summary->sharing_saved).text);
    if (info->max_keys)
        printf("keys in a node:    at most %" PRIu32 "\n", info->max_keys);
}

static void print_limit(const char *name, uint64_t limit)
{
    if (limit)
        printf("  \"%s\": %" PRIu64 ",\n", name, limit);
    else
        printf("  \"%s\": null,\n", name);
}

static void print_name(const char *name, const char *text, size_t capacity)
{
    printf("  \"%s\": ", name);
    if (text[0])
        quote_json(stdout, text, strnlen(text, capacity));
    puts(text[0] ? "," : "null,");
}

static void print_json(const struct summary *summary)
{
    const struct volume_info *info = &summary->info;
    const struct {
        const char *name;
        uint64_t value;
    } numbers[] = {{"format_version", info->version},
                   {"length_bytes", info->length_bytes},
                   {"total_bytes", info->total_bytes},
                   {"used_bytes", info->used_bytes},
                   {"available_bytes", info->available_bytes},
                   {"files", info->inodes - info->directories},
                   {"directories", info->directories},
                   {"snapshots", info->snapshots},
                   {"held_bytes", info->held_bytes},
                   {"data_bytes", info->data_bytes},
                   {"stored_bytes", info->stored_bytes},
                   {"compression_saved_bytes", summary->compression_saved},
                   {"sharing_saved_bytes", summary->sharing_saved}};
    fputs("{\n  \"label\": ", stdout);
    quote_json(stdout, info->label, strnlen(info->label, MAX_LABEL));
    printf(",\n  \"uuid\": \"%s\",\n  \"created\": \"%s\",\n", summary->uuid,
           ctl_format_time(info->created).text);
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        printf("  \"%s\": %" PRIu64 ",\n", numbers[i].name, numbers[i].value);
    print_limit("cap_bytes", info->cap_bytes);
    print_name("base", info->base, sizeof info->base);
    print_name("base_snapshot", info->origin, sizeof info->origin);
    print_limit("max_keys", info->max_keys);
    printf("  \"compression\": \"%s\",\n  \"compression_ratio\": %.3f\n}\n", summary->compression,
           summary->ratio);
}

static int measure_savings(const struct ctl_target *target, struct summary *summary)
{
    struct volume_info *info = &summary->info;
    struct savings savings = {.stored_bytes = info->stored_bytes};
    if (info->version > 1)
        TRY(target->volume ? savings_measure(target->volume, &savings)
                           : ctl_target_ask(target, CONTROL_SAVINGS, &savings));
    info->stored_bytes = savings.stored_bytes;
    summary->sharing_saved = min_u64(savings.shared_bytes, info->data_bytes);
    summary->distinct_bytes = info->data_bytes - summary->sharing_saved;
    summary->compression_saved =
        summary->distinct_bytes - min_u64(summary->distinct_bytes, info->stored_bytes);
    summary->ratio =
        info->stored_bytes ? (double)summary->distinct_bytes / (double)info->stored_bytes : 1;
    return 0;
}

static int gather(const struct ctl_target *target, struct summary *summary)
{
    struct volume_info *info = &summary->info;
    if (target->volume) {
        volume_info(target->volume, info);
        TRY(snapshot_count(target->volume, &info->snapshots));
    } else {
        TRY(ctl_target_ask(target, CONTROL_INFO, info));
    }
    uuid_unparse_lower(info->uuid, summary->uuid);
    if (info->zstd_level)
        snprintf(summary->compression, sizeof summary->compression, "zstd:%" PRIu32,
                 info->zstd_level);
    return measure_savings(target, summary);
}

int command_info(int argc, char **argv)
{
    bool json = false;
    while (cli_next_option(&cli, argc, argv) != -1)
        json = true;
    ctl_expect_operands(&cli, argc, 1, 1, "IMAGE or MOUNTPOINT");
    struct ctl_target target;
    if (ctl_target_open(&target, argv[optind], STORE_READ) != 0)
        return EXIT_FAILURE;
    struct summary summary = {.compression = "none"};
    int err = gather(&target, &summary);
    ctl_target_close(&target);
    if (!err)
        (json ? print_json : print_text)(&summary);
    return ctl_status(target.name, err, NULL);
}
