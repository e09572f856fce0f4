#include "mount/options.h"

#include "base/cli.h"
#include "compat/libfuse.h"
#include "data/encoder.h"
#include "volume/volume.h"

#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#define DEFAULT_COMMIT_SECONDS 5U
#define DEFAULT_POLL_MICROSECONDS 100U

static struct cli cli = {
    .program = "btreefs",
    .help = "Usage: btreefs [-f] [-o OPTIONS] IMAGE MOUNTPOINT\n"
            "Mount a btreefs image. Unmount it with 'btreefsctl umount MOUNTPOINT'.\n"
            "\n"
            "  -f             stay in the foreground\n"
            "  -o OPTIONS     a comma-separated list of the options below\n"
            "  -h, --help     show this help\n"
            "  -V, --version  show the version\n"
            "\n"
            "  ro                 mount read-only; any number of such mounts may share an image\n"
            "  allow_other        let other users in, subject to the files' permissions\n"
            "  commit=SECONDS     commit this long after a change (default 5)\n"
            "  cache=SIZE         memory for metadata (default 256M)\n"
            "  compress=METHOD    for new data: zstd, zstd:LEVEL or none (default: the image's)\n"
            "  snapshot=NAME      mount this snapshot, read-only\n"
            "  poll=MICROSECONDS  watch for the next request this long before sleeping\n"
            "                     (default 100; 0 turns it off)\n"
            "  noxattr            offer no extended attributes or ACLs, which speeds up 'ls -l'\n"
            "The usual options of mount(8) and fstab, such as suid, dev and nofail, also work.\n",
    .short_options = "fo:",
    .options = (const struct option[]){CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

/* A name that ends in '=' or '-' stands for everything that starts with it. */
static const char *const for_libfuse[] = {"suid",       "nosuid",      "dev",          "nodev",
                                          "exec",       "noexec",      "sync",         "async",
                                          "dirsync",    "allow_other", "allow_root",   "context=",
                                          "fscontext=", "defcontext=", "rootcontext=", NULL};

/* These are meant for mount(8) or systemd, ask for what is always so, or concern access times. */
static const char *const ignored[] = {"",
                                      "defaults",
                                      "auto",
                                      "noauto",
                                      "user",
                                      "user=",
                                      "users",
                                      "nouser",
                                      "owner",
                                      "group",
                                      "nofail",
                                      "_netdev",
                                      "x-",
                                      "X-",
                                      "comment=",
                                      "silent",
                                      "loud",
                                      "nomand",
                                      "iversion",
                                      "noiversion",
                                      "acl",
                                      "user_xattr",
                                      "default_permissions",
                                      "atime",
                                      "noatime",
                                      "relatime",
                                      "norelatime",
                                      "strictatime",
                                      "nostrictatime",
                                      "diratime",
                                      "nodiratime",
                                      "lazytime",
                                      "nolazytime",
                                      NULL};

static bool is_among(const char *option, const char *const *names)
{
    for (; *names; names++) {
        size_t length = strlen(*names);
        bool prefix = length > 0 && strchr("=-", (*names)[length - 1]);
        if (strncmp(option, *names, length + !prefix) == 0)
            return true;
    }
    return false;
}

static const char *value_of(const char *option, const char *name)
{
    size_t length = strlen(name);
    if (strcmp(option, name) == 0)
        cli_usage_error(&cli, "the option %s needs a value, as in %s=...", name, name);
    return strncmp(option, name, length) == 0 && option[length] == '=' ? option + length + 1 : NULL;
}

static bool take_number(const char *option, const char *name, uint64_t low, uint64_t high,
                        uint64_t *number)
{
    const char *value = value_of(option, name);
    if (value && size_parse_number(value, low, high, number) != 0)
        cli_usage_error(&cli, "%s: '%s' is not a whole number from %ju to %ju", name, value,
                        (uintmax_t)low, (uintmax_t)high);
    return value != NULL;
}

static bool take_value(struct options *options, const char *option)
{
    struct error error;
    const char *cache = value_of(option, "cache"), *compress = value_of(option, "compress"),
               *snapshot = value_of(option, "snapshot");
    if (cache && (size_parse(cache, &options->cache_bytes) != 0 || options->cache_bytes < MIB))
        cli_usage_error(&cli, "cache: '%s' is not a size of 1M or more, like 64M or 1.5GiB", cache);
    if (compress && encoder_parse_level(compress, &options->zstd_level, &error) != 0)
        cli_usage_error(&cli, "compress: %s", error.text);
    options->compression_given |= compress != NULL;
    if (snapshot)
        options->snapshot = snapshot;
    const bool commit = take_number(option, "commit", 1, 86400, &options->commit_seconds);
    options->commit_given |= commit;
    return cache || compress || snapshot || commit ||
           take_number(option, "poll", 0, 10000, &options->poll_microseconds);
}

static void pass_on(struct options *options, const char *option)
{
    if (fuse_opt_add_opt_escaped(&options->fuse, option) != 0)
        exit(EXIT_FAILURE);
    if (strcmp(option, "sync") == 0 || strcmp(option, "async") == 0)
        options->sync = option[0] == 's';
    options->dirsync |= strcmp(option, "dirsync") == 0;
    options->allow_root |= strcmp(option, "allow_root") == 0;
}

static void take_option(struct options *options, const char *option, bool sloppy)
{
    if (strcmp(option, "ro") == 0 || strcmp(option, "rw") == 0)
        options->read_only = option[1] == 'o';
    else if (strcmp(option, "noxattr") == 0)
        options->no_xattrs = true;
    else if (strcmp(option, "auto_unmount") == 0)
        options->auto_unmount = true;
    else if (strcmp(option, "remount") == 0)
        cli_usage_error(&cli, "a mount's options cannot be changed; unmount it and mount it again");
    else if (is_among(option, for_libfuse))
        pass_on(options, option);
    else if (!is_among(option, ignored) && !take_value(options, option) && !sloppy)
        cli_usage_error(&cli, "unknown mount option '%s'", option);
}

/* Splits at commas, except after a backslash or within double quotes. */
static void take_list(struct options *options, char *list, bool sloppy)
{
    for (bool more = true; more;) {
        char *option = list, *out = list;
        for (bool quoted = false; *list && (quoted || *list != ','); *out++ = *list++) {
            if (list[0] == '\\' && list[1])
                list++;
            else
                quoted ^= *list == '"';
        }
        more = *list++ != 0;
        *out = 0;
        take_option(options, option, sloppy);
    }
}

static bool is_directory(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && S_ISDIR(status.st_mode);
}

static void take_point(struct options *options, const char *point)
{
    static const char prefix[] = "/dev/fd/";
    uint64_t channel;
    if (strncmp(point, prefix, strlen(prefix)) == 0 &&
        size_parse_number(point + strlen(prefix), 0, INT_MAX, &channel) == 0 &&
        !is_directory(point))
        options->channel = (int)channel;
    else
        options->point = point;
}

void options_parse(struct options *options, int argc, char **argv)
{
    *options = (struct options){.commit_seconds = DEFAULT_COMMIT_SECONDS,
                                .cache_bytes = DEFAULT_CACHE_BYTES,
                                .poll_microseconds = DEFAULT_POLL_MICROSECONDS};
    /* For mount(8) -f means "do nothing", and suid and dev are on unless it says otherwise. */
    const bool helper = strncmp(basename(argv[0]), "mount.", strlen("mount.")) == 0;
    bool sloppy = false;
    if (helper)
        cli.short_options = "fo:nsvt:";
    if (helper && geteuid() == 0) {
        pass_on(options, "suid");
        pass_on(options, "dev");
    }
    for (int option; (option = cli_next_option(&cli, argc, argv)) != -1;) {
        sloppy |= option == 's';
        if (option == 'f')
            *(helper ? &options->dry_run : &options->foreground) = true;
        if (option == 'o')
            take_list(options, optarg, sloppy);
    }
    if (argc - optind != 2)
        cli_usage_error(&cli, "expected an IMAGE and a MOUNTPOINT");
    options->image = argv[optind];
    take_point(options, argv[optind + 1]);
    options->read_only |= options->snapshot != NULL;
}
