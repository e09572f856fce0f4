/*
 * The helper that makes umount(8) wait for the last commit.
 *
 * umount runs umount.fuse.btreefs if it has read the mount table. Given an absolute path by root,
 * it only asks statfs, which knows no subtypes, and runs umount.fuse. So this is called for other
 * FUSE filesystems too. For all of them the unmounting itself is left to `umount -i`, whose checks,
 * messages and exit codes thus stay as they are without a helper.
 */
#include "ctl/ctl.h"

#include "base/report.h"
#include "ctl/unmount.h"

#include <sys/wait.h>
#include <unistd.h>

#define UMOUNT "/bin/umount"

/* As umount(8) has them. */
#define STATUS_SYSTEM_ERROR 2
#define STATUS_FAILED 32

static const struct cli cli = {
    .program = "umount.fuse.btreefs",
    .help = "Usage: umount.fuse.btreefs MOUNTPOINT [-flnrv] [-N NAMESPACE] [-t TYPE]\n"
            "For umount(8), which runs it. Use that, or 'btreefsctl umount'.\n",
    .short_options = "flnrvN:t:",
    .options = (const struct option[]){CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_FAILURE,
};

struct request {
    const char *point, *namespace;
    char flags[16]; /* for umount */
};

static void parse(struct request *request, int argc, char **argv)
{
    /* -c keeps umount from resolving the path again, which can hang. */
    *request = (struct request){.flags = "-i"};
    if (getuid() == 0)
        request->flags[2] = 'c';
    for (int option; (option = cli_next_option(&cli, argc, argv)) != -1;) {
        if (option == 'N')
            request->namespace = optarg;
        if (strchr("flnr", option) && !strchr(request->flags, option))
            request->flags[strlen(request->flags)] = (char)option;
    }
    ctl_expect_operands(&cli, argc, 1, 1, "MOUNTPOINT");
    request->point = argv[optind];
}

/* Returns only if it fails. */
static int become_umount(const struct request *request)
{
    if (request->namespace)
        execl(UMOUNT, "umount", request->flags, "-N", request->namespace, "--", request->point,
              NULL);
    else
        execl(UMOUNT, "umount", request->flags, "--", request->point, NULL);
    report_error("cannot run " UMOUNT ": %s", error_text(last_error()));
    return STATUS_SYSTEM_ERROR;
}

static int run_umount(const struct request *request)
{
    int status;
    const pid_t child = fork();
    if (child == 0)
        _exit(become_umount(request));
    if (child > 0 && waitpid(child, &status, 0) == child)
        return WIFEXITED(status) ? WEXITSTATUS(status) : STATUS_SYSTEM_ERROR;
    report_error("cannot run " UMOUNT ": %s", error_text(last_error()));
    return STATUS_SYSTEM_ERROR;
}

int command_umount_helper(int argc, char **argv)
{
    struct request request;
    struct unmount unmount;
    report_as("umount");
    parse(&request, argc, argv);
    if (request.namespace || strchr(request.flags, 'l') ||
        mounts_find_point(request.point, &unmount.mount) != 0)
        return become_umount(&request);

    unmount_prepare(&unmount, !strchr(request.flags, 'f'));
    const int status = run_umount(&request);
    if (status != 0)
        return status;
    struct error error;
    int err = unmount_wait(&unmount, &error);
    if (err && !(err == -EBUSY && unmount.has_twin))
        report_error("%s: %s", request.point, error.text);
    /* One of several mounts of a filesystem goes as any bind mount does, and has been committed. */
    return err && err != -EBUSY ? STATUS_FAILED : EXIT_SUCCESS;
}
