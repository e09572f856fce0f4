#include "ctl/ctl.h"

#include "base/exit_status.h"
#include "store/lock.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/mount.h>
#include <sys/wait.h>
#include <unistd.h>

static const struct cli cli = {
    .program = "btreefsctl umount",
    .help = "Usage: btreefsctl umount MOUNTPOINT\n"
            "Unmount, and return once everything is on disk and the image is released.\n"
            "Fails if the last commit failed.\n",
    .short_options = "",
    .options = (const struct option[]){CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

/* Commits through the mount. A refusal, as root gets from another user's mount, is no failure. */
static int commit_now(const char *point)
{
    int fd = open(point, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int err = fd < 0 || fsync(fd) != 0 ? last_error() : 0;
    if (fd >= 0)
        close(fd);
    return err == -EACCES ? 0 : err;
}

static int run_fusermount(char *point, struct error *error)
{
    char program[] = "fusermount3", unmount[] = "-u", end[] = "--";
    char *arguments[] = {program, unmount, end, point, NULL};
    int ends[2];
    if (pipe2(ends, O_CLOEXEC | O_NONBLOCK) != 0)
        return error_from(error, last_error());
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDERR_FILENO);
    pid_t child;
    int status = 0, err = -posix_spawnp(&child, program, &actions, NULL, arguments, environ);
    posix_spawn_file_actions_destroy(&actions);
    if (err) {
        error_format(error, "cannot run fusermount3: %s", error_text(err));
    } else if (waitpid(child, &status, 0) < 0 || status != 0) {
        char said[512] = "";
        err = read(ends[0], said, sizeof said - 1) > 0 && strstr(said, strerror(EBUSY)) ? -EBUSY
                                                                                        : -EPERM;
        error_format(error, "%.*s", (int)strcspn(said, "\n"), said);
    }
    close(ends[0]);
    close(ends[1]);
    return err;
}

static int detach(struct mount_info *mount, struct error *error)
{
    int err = umount2(mount->point, UMOUNT_NOFOLLOW) == 0 ? 0 : error_from(error, last_error());
    if (err == -EPERM)
        err = run_fusermount(mount->point, error);
    return err == -EBUSY
               ? ERROR_SET(error, err,
                           "is busy: a program has a file open or its working directory there")
               : err;
}

/* For a daemon that cannot be reached, as from another network namespace. */
static int wait_for_release(const struct mount_info *mount)
{
    struct error ignored;
    int fd, err = lock_open(mount->image, false, &fd, &ignored);
    if (!err)
        close(fd);
    return err == -EBUSY ? err : 0;
}

static int unmount(const char *path, struct error *error)
{
    struct mount_info mount;
    int err = mounts_find_point(path, &mount);
    struct stat image;
    if (err == -EINVAL && stat(path, &image) == 0 && mounts_find_image(&image, &mount))
        return ERROR_SET(error, err, "is an image; give its mount point, %s", mount.point);
    if (err)
        return err == -EINVAL ? ERROR_SET(error, err, "is not a btreefs mount point")
                              : error_from(error, err);
    int committed = commit_now(mount.point);
    int daemon = exit_status_connect(&mount);
    TRY(detach(&mount, error));

    err = daemon >= 0 ? exit_status_wait(daemon) : wait_for_release(&mount);
    if (daemon < 0 && committed)
        err = committed;
    if (err == -EBUSY)
        return ERROR_SET(error, err, "unmounted here, but %s is still mounted somewhere else",
                         mount.image);
    if (err == -ENOTCONN || err == -ECONNRESET || err == -ECONNABORTED)
        return ERROR_SET(error, err, "unmounted, but its daemon had died; %s holds its last commit",
                         mount.image);
    if (err)
        return ERROR_SET(error, err,
                         "unmounted, but the last commit failed: %s; %s holds the one before",
                         error_text(err), mount.image);
    return 0;
}

int command_umount(int argc, char **argv)
{
    cli_next_option(&cli, argc, argv);
    ctl_expect_operands(&cli, argc, 1, 1, "MOUNTPOINT");
    struct error error;
    return ctl_status(argv[optind], unmount(argv[optind], &error), &error);
}
