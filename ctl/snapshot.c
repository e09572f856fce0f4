#include "ctl/ctl.h"

#include "base/mounts.h"
#include "base/quote.h"
#include "base/report.h"
#include "history/diff.h"
#include "mount/control.h"

#include <inttypes.h>

static const struct cli cli = {
    .program = "btreefsctl snapshot",
    .help = "Usage: btreefsctl snapshot create TARGET NAME\n"
            "       btreefsctl snapshot delete [--force] TARGET NAME\n"
            "       btreefsctl snapshot list [--json] TARGET\n"
            "       btreefsctl snapshot diff [--json] TARGET NAME [OTHER]\n"
            "       btreefsctl snapshot rollback [--force] IMAGE NAME\n"
            "Keep states of an image. TARGET is an image or a mount point. In a mount, snapshots\n"
            "can be read at .btreefs/snapshots/NAME.\n"
            "\n"
            "  delete    --force allows it for a snapshot that has branches, and breaks them\n"
            "  diff      list what was added (+), removed (-) and changed (M) from NAME to OTHER,\n"
            "            or to the live tree\n"
            "  rollback  make NAME the live tree; --force allows it to delete newer snapshots,\n"
            "            and so to break their branches\n",
    .short_options = "f",
    .options = (const struct option[]){{"json", no_argument, NULL, 'j'},
                                       {"force", no_argument, NULL, 'f'},
                                       CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

struct request {
    struct ctl_target target;
    const char *name, *other;
    bool json, force;
    struct error error;
};

static int ask_mount(struct request *request, unsigned long command)
{
    struct control_name payload = {0};
    memcpy(payload.name, request->name, strlen(request->name));
    int err = ctl_target_ask(&request->target, command, &payload);
    if (err == -EPERM)
        return ERROR_SET(&request->error, err,
                         "only the user who mounted it, and root, may create or delete snapshots");
    return snapshot_explain(err, request->name, &request->error);
}

static int create(struct request *request)
{
    if (request->target.volume)
        return snapshot_explain(snapshot_create(request->target.volume, request->name),
                                request->name, &request->error);
    control_flush_mappings(request->target.fd);
    return ask_mount(request, CONTROL_SNAPSHOT_CREATE);
}

static int destroy(struct request *request)
{
    struct volume *volume = request->target.volume;
    if (!volume)
        return ask_mount(request,
                         request->force ? CONTROL_SNAPSHOT_FORCE_DELETE : CONTROL_SNAPSHOT_DELETE);
    const int err =
        (request->force ? snapshot_force_delete : snapshot_delete)(volume, request->name);
    return snapshot_explain(err, request->name, &request->error);
}

static int next_measured(const struct ctl_target *target, struct snapshot_info *info)
{
    if (!target->volume)
        return ctl_target_ask(target, CONTROL_SNAPSHOT_NEXT, info);
    TRY(snapshot_next(target->volume, info->id, info));
    return snapshot_measure(target->volume, info);
}

static void print_snapshot(const struct snapshot_info *info, bool json, bool first)
{
    const size_t length = strnlen(info->name, MAX_NAME);
    if (json) {
        printf("%s\n  {\"name\": ", first ? "" : ",");
        quote_json(stdout, info->name, length);
        printf(", \"time\": \"%s\", \"unique_bytes\": %" PRIu64
               ", \"damaged\": %s, \"branched\": %s}",
               ctl_format_time(info->seconds).text, info->unique_bytes,
               info->damaged ? "true" : "false", info->branched ? "true" : "false");
        return;
    }
    if (first)
        printf("%-24s  %-20s  %10s\n", "NAME", "TIME", "UNIQUE");
    quote_text(stdout, info->name, length);
    printf("%*s  %-20s  %10s%s%s\n", (int)(24 - min_u64(length, 24)), "",
           ctl_format_time(info->seconds).text, size_format(info->unique_bytes).text,
           info->damaged ? "  damaged" : "", info->branched ? "  branched" : "");
}

static int list(struct request *request)
{
    struct snapshot_info info = {0};
    int err;
    if (request->json)
        putchar('[');
    for (bool first = true; (err = next_measured(&request->target, &info)) == 0; first = false)
        print_snapshot(&info, request->json, first);
    if (request->json)
        puts(info.id ? "\n]" : "]");
    return error_from(&request->error, err == -ENOENT ? 0 : err);
}

static int refuse_if_newer(struct request *request, struct snapshot_info info)
{
    char *names = NULL;
    size_t size;
    FILE *out = open_memstream(&names, &size);
    if (!out)
        return error_from(&request->error, -ENOMEM);
    int err;
    for (const char *comma = ""; (err = snapshot_next(request->target.volume, info.id, &info)) == 0;
         comma = ", ")
        fprintf(out, "%s'%s'%s", comma, info.name,
                snapshot_measure(request->target.volume, &info) == 0 && info.branched
                    ? " (whose branches would break)"
                    : "");
    fclose(out);
    if (err == -ENOENT && size > 0)
        err = ERROR_SET(
            &request->error, -EEXIST,
            "rolling back to '%s' would delete the newer snapshots %s; add --force to do so",
            request->name, names);
    else
        err = error_from(&request->error, err == -ENOENT ? 0 : err);
    free(names);
    return err;
}

static int rollback(struct request *request)
{
    struct volume *volume = request->target.volume;
    struct snapshot_info info;
    TRY(snapshot_explain(snapshot_find(volume, request->name, &info), request->name,
                         &request->error));
    if (!request->force)
        TRY(refuse_if_newer(request, info));
    int err = snapshot_rollback(volume, request->name);
    if (err == ERR_CHECKSUM || err == ERR_STRUCTURE)
        return ERROR_SET(&request->error, err,
                         "is damaged; run 'btreefsck --repair', then roll back again");
    TRY(error_from(&request->error, err));
    if (info.damaged)
        report_error("%s: that snapshot was damaged; run 'btreefsck --repair' now",
                     request->target.name);
    return 0;
}

struct changes {
    bool json;
    uint64_t count;
};

static int print_change(void *context, enum change change, const char *path)
{
    static const char *const words[] = {
        [CHANGE_ADDED] = "added", [CHANGE_REMOVED] = "removed", [CHANGE_MODIFIED] = "changed"};
    static const char marks[] = {
        [CHANGE_ADDED] = '+', [CHANGE_REMOVED] = '-', [CHANGE_MODIFIED] = 'M'};
    struct changes *changes = context;
    if (changes->json) {
        printf("%s\n  {\"change\": \"%s\", \"path\": ", changes->count ? "," : "[", words[change]);
        quote_json(stdout, path, strlen(path));
        putchar('}');
    } else {
        printf("%c ", marks[change]);
        quote_text(stdout, path, strlen(path));
        putchar('\n');
    }
    changes->count++;
    return 0;
}

static int diff(struct request *request)
{
    struct volume *volume = request->target.volume;
    struct snapshot_info from, to = {0};
    TRY(snapshot_explain(snapshot_find(volume, request->name, &from), request->name,
                         &request->error));
    if (request->other)
        TRY(snapshot_explain(snapshot_find(volume, request->other, &to), request->other,
                             &request->error));
    struct changes changes = {.json = request->json};
    TRY(error_from(&request->error, diff_trees(volume, from.id, to.id, print_change, &changes)));
    if (request->json)
        puts(changes.count ? "\n]" : "[]");
    return 0;
}

static const struct action {
    const char *name, *operands;
    int least, most;
    int option; /* the one that it takes, if any */
    bool on_mount;
    enum store_mode mode;
    int (*run)(struct request *request);
} actions[] = {
    {"create", "TARGET NAME", 2, 2, 0, true, STORE_WRITE, create},
    {"delete", "TARGET NAME", 2, 2, 'f', true, STORE_WRITE, destroy},
    {"list", "TARGET", 1, 1, 'j', true, STORE_READ, list},
    {"diff", "TARGET NAME [OTHER]", 2, 3, 'j', false, STORE_READ, diff},
    {"rollback", "IMAGE NAME", 2, 2, 'f', false, STORE_WRITE, rollback},
};

static const struct action *parse(struct request *request, int argc, char **argv)
{
    for (int option; (option = cli_next_option(&cli, argc, argv)) != -1;)
        *(option == 'j' ? &request->json : &request->force) = true;
    if (optind == argc)
        cli_usage_error(&cli, "no action given");
    const char *word = argv[optind++];
    const struct action *action = actions;
    while (strcmp(action->name, word) != 0)
        if (++action == actions + COUNT_OF(actions))
            cli_usage_error(&cli, "unknown action '%s'", word);
    if ((request->json && action->option != 'j') || (request->force && action->option != 'f'))
        cli_usage_error(&cli, "%s does not take %s", word,
                        request->json && action->option != 'j' ? "--json" : "--force");
    ctl_expect_operands(&cli, argc, action->least, action->most, action->operands);
    request->name = argc - optind > 1 ? argv[optind + 1] : NULL;
    request->other = argc - optind > 2 ? argv[optind + 2] : NULL;
    return action;
}

/* Reports its own failures. */
static int open_target(const struct action *action, const char *name, struct ctl_target *target)
{
    if (action->on_mount)
        return ctl_target_open(target, name, action->mode);
    target->name = name;
    if (action->mode == STORE_READ)
        return ctl_open_target_image(name, &target->volume);
    if (mounts_find_point(name, &(struct mount_info){0}) != 0)
        return ctl_open(name, action->mode, &target->volume);
    report_error("%s: %s works on an image; unmount it first with 'btreefsctl umount'", name,
                 action->name);
    return -EISDIR;
}

int command_snapshot(int argc, char **argv)
{
    struct request request = {0};
    const struct action *action = parse(&request, argc, argv);
    const char *target = argv[optind];
    if (request.name && !snapshot_name_is_valid(request.name))
        return ctl_status(target, snapshot_explain(-EINVAL, request.name, &request.error),
                          &request.error);
    if (open_target(action, target, &request.target) != 0)
        return EXIT_FAILURE;
    int err = action->run(&request);
    int closed = ctl_target_close(&request.target);
    return ctl_status(target, err ? err : error_from(&request.error, closed), &request.error);
}
