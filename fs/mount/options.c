#include "mount/options.h"

#include "base/cli.h"
#include "compat/libfuse.h"
#include "data/encoder.h"
#include "volume/volume.h"

#include <limits.h>
#include <stdlib.h>
#include <sys/mount.h>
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
            "  uid=N, gid=N       show every file with this owner; the stored owners stay\n"
            "  noperm             check no permissions\n"
            "  commit=SECONDS     commit this long after a change (default: 5, or once idle)\n"
            "  cache=SIZE         memory for metadata (default 256M)\n"
            "  compress=METHOD    for new data: zstd, zstd:LEVEL or none (default: the image's)\n"
            "  snapshot=NAME      mount this snapshot, read-only\n"
            "  poll=MICROSECONDS  watch for the next request this long before sleeping\n"
            "                     (default 100; 0 turns it off)\n"
            "  noxattr            offer no extended attributes or ACLs, which speeds up 'ls -l'\n"
            "  auto_unmount       unmount if the daemon is killed\n"
            "  remount            change flags such as ro on an existing mount\n"
            "The usual options of mount(8) and fstab, such as suid, dev and nofail, also work.\n",
    .short_options = "fo:",
    .options = (const struct option[]){CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

/* The flags of mount(2), each with the option that sets it and the one that clears it. */
static const struct {
    unsigned long flag;
    const char *on, *off;
} mount_flags[] = {{MS_RDONLY, "ro", "rw"},
                   {MS_NOSUID, "nosuid", "suid"},
                   {MS_NODEV, "nodev", "dev"},
                   {MS_NOEXEC, "noexec", "exec"},
                   {MS_SYNCHRONOUS, "sync", "async"}};

/* A name that ends in '=' or '-' stands for everything that starts with it. */
static const char *const for_libfuse[] = {"dirsync",    "allow_other", "allow_root",   "context=",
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
                                      "user_id=",
                                      "group_id=",
                                      "seclabel",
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

static bool take_id(const char *option, const char *name, uint32_t *id, bool *given)
{
    uint64_t number;
    if (!take_number(option, name, 0, UINT32_MAX - 1, &number))
        return false;
    *id = (uint32_t)number;
    return *given = true;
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
           take_number(option, "poll", 0, 10000, &options->poll_microseconds) ||
           take_id(option, "uid", &options->uid, &options->uid_given) ||
           take_id(option, "gid", &options->gid, &options->gid_given);
}

static bool take_switch(const char *option, const char *name, bool *on)
{
    *on |= strcmp(option, name) == 0;
    return strcmp(option, name) == 0;
}

static void pass_on(struct options *options, const char *option)
{
    if (fuse_opt_add_opt_escaped(&options->fuse, option) != 0)
        exit(EXIT_FAILURE);
    take_switch(option, "dirsync", &options->dirsync);
    take_switch(option, "allow_other", &options->allow_other);
    take_switch(option, "allow_root", &options->allow_root);
}

static bool take_flag(struct options *options, const char *option)
{
    for (size_t i = 0; i < COUNT_OF(mount_flags); i++) {
        const bool on = strcmp(option, mount_flags[i].on) == 0;
        if (!on && strcmp(option, mount_flags[i].off) != 0)
            continue;
        const unsigned long flag = mount_flags[i].flag;
        options->flags = on ? options->flags | flag : options->flags & ~flag;
        pass_on(options, option);
        return true;
    }
    return false;
}

static void take_option(struct options *options, const char *option, bool sloppy)
{
    if (is_among(option, ignored) || take_flag(options, option) ||
        take_switch(option, "remount", &options->remount))
        return;
    if (is_among(option, for_libfuse))
        pass_on(options, option);
    else if (take_switch(option, "noxattr", &options->no_xattrs) ||
             take_switch(option, "noperm", &options->no_permissions) ||
             take_switch(option, "auto_unmount", &options->auto_unmount) ||
             take_value(options, option))
        options->fixed_option = option;
    else if (!sloppy)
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
    if (!options->remount && strncmp(point, prefix, strlen(prefix)) == 0 &&
        size_parse_number(point + strlen(prefix), 0, INT_MAX, &channel) == 0 &&
        !is_directory(point))
        options->channel = (int)channel;
    else
        options->point = point;
}

void options_parse(struct options *options, int argc, char **argv)
{
    *options = (struct options){.flags = MS_NOSUID | MS_NODEV,
                                .uid = geteuid(),
                                .gid = getegid(),
                                .commit_seconds = DEFAULT_COMMIT_SECONDS,
                                .cache_bytes = DEFAULT_CACHE_BYTES,
                                .poll_microseconds = DEFAULT_POLL_MICROSECONDS};
    /* For mount(8) -f means "do nothing", and suid and dev are on unless it says otherwise. */
    const bool helper = strncmp(basename(argv[0]), "mount.", strlen("mount.")) == 0;
    bool sloppy = false;
    if (helper)
        cli.short_options = "fo:nsvt:";
    if (helper && geteuid() == 0) {
        take_flag(options, "suid");
        take_flag(options, "dev");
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
    options->read_only = (options->flags & MS_RDONLY) || options->snapshot;
    options->sync = options->flags & MS_SYNCHRONOUS;
    if (options->no_permissions && (options->allow_other || options->allow_root))
        cli_usage_error(
            &cli,
            "noperm cannot go with %s, since it would let others do anything; use uid= and gid=",
            options->allow_other ? "allow_other" : "allow_root");
}
