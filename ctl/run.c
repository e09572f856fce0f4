#include "ctl/ctl.h"

#include "base/report.h"
#include "ctl/server.h"
#include "ctl/supervisor.h"
#include "ctl/userns.h"

#include <limits.h>
#include <unistd.h>

static const struct cli cli = {
    .program = "btreefsctl run",
    .help =
        "Usage: btreefsctl run [-o OPTIONS] [--private] IMAGE DIR -- COMMAND...\n"
        "Mount IMAGE on DIR, run COMMAND, commit and unmount. Signals go to the command, and the\n"
        "mount outlasts them. Exits with the command's status, or with 125 if mounting or the\n"
        "last commit fails.\n"
        "\n"
        "  -o OPTIONS  mount options, as for btreefs\n"
        "  --private   mount in a namespace that only the command sees, so that several jobs can\n"
        "              use one DIR; the default where there is no setuid fusermount3\n",
    .short_options = "o:",
    .options = (const struct option[]){{"private", no_argument, NULL, 'p'}, CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

struct request {
    struct server server;
    struct supervisor supervisor;
    bool private;
};

static void parse(struct request *request, int argc, char **argv)
{
    int own = 1;
    while (own < argc && strcmp(argv[own], "--") != 0)
        own++;
    /* Or the command's options would be reported as unknown. */
    if (own == argc && argc > 3 && argv[1][0] != '-' && argv[2][0] != '-' && argv[3][0] != '-')
        cli_usage_error(&cli, "expected IMAGE DIR -- COMMAND...");
    for (int option; (option = cli_next_option(&cli, own, argv)) != -1;) {
        request->private |= option == 'p';
        if (option == 'o' && ARRAY_PUSH(&request->server.options, optarg) != 0)
            exit(SUPERVISOR_FAILED);
    }
    if (own - optind != 2 || own + 1 >= argc)
        cli_usage_error(&cli, "expected IMAGE DIR -- COMMAND...");
    request->server.image = argv[optind];
    request->server.point = argv[optind + 1];
    request->supervisor.command = argv + own + 1;
}

static int mount_image(struct request *request)
{
    TRY(server_clear_leftover(&request->server));
    const int err = request->private || userns_is_needed() ? userns_enter() : 0;
    if (err)
        report_error("%s: %scannot create a user namespace: %s; ask for %suser namespaces, or use "
                     "import and export, which need no mount",
                     request->server.point,
                     request->private ? "" : "there is no setuid fusermount3, and ",
                     err == -ENOSPC ? "user.max_user_namespaces allows no more" : error_text(err),
                     request->private ? "" : "that or for ");
    return err ? -EPERM : server_start(&request->server);
}

static bool is_within(const char *path, const char *point)
{
    const size_t length = strlen(point);
    return strncmp(path, point, length) == 0 && (!path[length] || path[length] == '/');
}

/* The shell has opened such a file before there was a mount. */
static void warn_of_output(const char *link, const char *point)
{
    char path[PATH_MAX] = "";
    if (readlink(link, path, sizeof path - 1) > 0 && is_within(path, point))
        report_error("%s lies beneath the mount, not in the image; redirect within the command",
                     path);
}

/* A working directory at or below DIR is still the one beneath the mount. */
static int follow_mount(const char *directory, const char *point)
{
    warn_of_output("/proc/self/fd/1", point);
    warn_of_output("/proc/self/fd/2", point);
    if (!is_within(directory, point) || chdir(directory) == 0)
        return 0;
    report_error("the working directory %s is not in the image; start somewhere else", directory);
    return -ENOENT;
}

static int run(struct request *request)
{
    char directory[PATH_MAX] = "", point[PATH_MAX] = "";
    const int err = mount_image(request);
    if (err)
        return err == -EINVAL ? EXIT_USAGE : SUPERVISOR_FAILED;
    const bool located =
        getcwd(directory, sizeof directory) && realpath(request->server.point, point);
    const int status = !located || follow_mount(directory, point) == 0
                           ? supervisor_run(&request->supervisor)
                           : SUPERVISOR_FAILED;
    return server_stop(&request->server) == 0 ? status : SUPERVISOR_FAILED;
}

int command_run(int argc, char **argv)
{
    struct request request = {0};
    parse(&request, argc, argv);
    supervisor_block_signals(&request.supervisor);
    const int status = run(&request);
    ARRAY_FREE(&request.server.options);
    return status;
}
