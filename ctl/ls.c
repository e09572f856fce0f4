#include "ctl/ctl.h"

#include "api/handle.h"
#include "base/quote.h"
#include "base/size.h"
#include "data/file.h"
#include "names/walk.h"

#include <stdio.h>
#include <sys/sysmacros.h>

static const struct cli cli = {
    .program = "btreefsctl ls",
    .help =
        "Usage: btreefsctl ls [-l] [-h] [-R] [--snapshot NAME] IMAGE [PATH]\n"
        "List a directory of an image, one name on a line, in byte order.\n"
        "Bytes that are not printable UTF-8 are shown as \\xNN.\n"
        "\n"
        "  -l, --long            also show mode, links, owner, group, size and modification time\n"
        "  -h, --human-readable  with -l, show sizes like 4.0K, 12M and 1.5G\n"
        "  -R, --recursive       list everything below, as paths from PATH\n"
        "  --snapshot NAME       read that snapshot instead of the live tree\n",
    .short_options = "lhR",
    .options = (const struct option[]){{"long", no_argument, NULL, 'l'},
                                       {"human-readable", no_argument, NULL, 'h'},
                                       CLI_ABBREVIATION("h", no_argument, CLI_HELP),
                                       {"recursive", no_argument, NULL, 'R'},
                                       {"snapshot", required_argument, NULL, 's'},
                                       CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

struct listing {
    const char *image, *path;
    struct volume *volume;
    bool detailed, readable, recursive;
    int status;
};

static void complain(struct listing *listing, const char *below, int err)
{
    size_t length = strlen(listing->path);
    bool doubled = length > 0 && listing->path[length - 1] == '/' && below[0];
    struct error error;
    error_format(&error, "%s%s: %s", listing->path, below + doubled, error_text(err));
    listing->status = ctl_status(listing->image, err, &error);
}

static void print_mode(mode_t mode)
{
    char text[] = "?rwxrwxrwx";
    text[0] = "?pc?d?b?-?l?s???"[mode >> 12 & 15];
    for (unsigned bit = 0; bit < 9; bit++)
        if (!(mode & (mode_t)S_IRUSR >> bit))
            text[1 + bit] = '-';
    for (unsigned who = 0; who < 3; who++) {
        char *execute = &text[3 + 3 * who];
        if (mode & (mode_t)S_ISUID >> who)
            *execute = (*execute == 'x' ? "sst" : "SST")[who];
    }
    fputs(text, stdout);
}

/* As ls -h has it: one word, in powers of 1024, rounded up. */
static void format_readably(uint64_t bytes, char *text, size_t size)
{
    const char *unit = "KMGTPE";
    uint64_t scale = KIB;
    for (; div_up(bytes, scale) >= KIB; scale *= KIB)
        unit++;
    const uint64_t tenths = bytes / scale * 10 + div_up(bytes % scale * 10, scale);
    if (tenths < 100)
        snprintf(text, size, "%u.%u%c", (unsigned)tenths / 10, (unsigned)tenths % 10, *unit);
    else
        snprintf(text, size, "%u%c", (unsigned)div_up(bytes, scale), *unit);
}

static void print_details(const struct stat *status, bool readable)
{
    char size[32];
    if (S_ISCHR(status->st_mode) || S_ISBLK(status->st_mode))
        snprintf(size, sizeof size, "%u,%u", major(status->st_rdev), minor(status->st_rdev));
    else if (readable && (uint64_t)status->st_size >= KIB)
        format_readably((uint64_t)status->st_size, size, sizeof size);
    else
        snprintf(size, sizeof size, "%jd", (intmax_t)status->st_size);
    print_mode(status->st_mode);
    printf(" %3ju %5u %5u %10s %s ", (uintmax_t)status->st_nlink, status->st_uid, status->st_gid,
           size, ctl_format_time(status->st_mtim.tv_sec).text);
}

static int print_entry(const struct listing *listing, const char *name, const struct stat *status)
{
    if (listing->detailed)
        print_details(status, listing->readable);
    quote_text(stdout, name, strlen(name));
    char target[MAX_SYMLINK + 1];
    bool has_target = listing->detailed && S_ISLNK(status->st_mode);
    int err = has_target ? file_readlink(listing->volume, status->st_ino, target) : 0;
    if (has_target && !err) {
        fputs(" -> ", stdout);
        quote_text(stdout, target, strlen(target));
    }
    putchar('\n');
    return err;
}

static int visit(void *context, const struct walk_entry *entry)
{
    struct listing *listing = context;
    int err = entry->event == WALK_ENTRY ? print_entry(listing, entry->path + 1, &entry->attr.stat)
                                         : entry->error;
    if (err)
        complain(listing, entry->path, err);
    return entry->event == WALK_ENTRY && !listing->recursive ? WALK_SKIP : 0;
}

int command_ls(int argc, char **argv)
{
    struct listing listing = {.status = EXIT_SUCCESS};
    const char *snapshot = NULL;
    for (int option; (option = cli_next_option(&cli, argc, argv)) != -1;) {
        listing.detailed |= option == 'l';
        listing.readable |= option == 'h';
        listing.recursive |= option == 'R';
        snapshot = option == 's' ? optarg : snapshot;
    }
    if (listing.readable && !listing.detailed && optind == argc)
        cli_help(&cli); /* as for every other command */
    ctl_expect_operands(&cli, argc, 1, 2, "IMAGE [PATH]");
    listing.image = argv[optind];
    listing.path = argc - optind == 2 ? argv[optind + 1] : "/";
    btreefs *image;
    struct attr attr;
    if (ctl_open_at(listing.image, snapshot, listing.path, false, &image, &attr) != 0)
        return EXIT_FAILURE;
    listing.volume = image->volume;
    int err = S_ISDIR(attr.stat.st_mode)
                  ? walk_tree(listing.volume, attr.stat.st_ino, visit, &listing)
                  : print_entry(&listing, listing.path, &attr.stat);
    if (err)
        complain(&listing, "", err);
    btreefs_close(image);
    return listing.status;
}
