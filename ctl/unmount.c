#include "ctl/unmount.h"

#include "base/exit_status.h"
#include "store/holder.h"
#include "store/lock.h"
#include "volume/volume.h"

#include <fcntl.h>
#include <inttypes.h>
#include <spawn.h>
#include <sys/mount.h>
#include <sys/statfs.h>
#include <sys/wait.h>
#include <unistd.h>

static bool means_dead(int err)
{
    return err == -ENOTCONN || err == -ECONNRESET || err == -ECONNABORTED;
}

bool unmount_is_dead(const struct mount_info *mount)
{
    /* The kernel can answer stat from its cache, but not statfs. */
    return statfs(mount->point, &(struct statfs){0}) != 0 && means_dead(last_error());
}

static int commit_now(const char *point)
{
    int fd = open(point, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    int err = fd < 0 || fsync(fd) != 0 ? last_error() : 0;
    if (fd >= 0)
        close(fd);
    return err;
}

static bool has_lost_its_writer(const struct mount_info *mount)
{
    struct holder holder;
    struct stat image;
    return !mount->read_only && stat(mount->image, &image) == 0 && S_ISREG(image.st_mode) &&
           !holder_find_writer(mount->image, &holder);
}

void unmount_prepare(struct unmount *unmount, bool commit)
{
    unmount->committed = commit ? commit_now(unmount->mount.point) : -EACCES;
    unmount->daemon = exit_status_connect(&unmount->mount);
    /* Even root is refused by another user's mount, dead or alive. */
    if (unmount->committed == -EACCES)
        unmount->committed =
            unmount->daemon < 0 && has_lost_its_writer(&unmount->mount) ? -ENOTCONN : 0;
}

static int run_fusermount(const struct mount_info *mount, bool lazily, struct error *error)
{
    char program[] = "fusermount3", flags[] = "-uz", end[] = "--", point[sizeof mount->point];
    char *arguments[] = {program, flags, end, memcpy(point, mount->point, sizeof point), NULL};
    flags[2] = lazily ? 'z' : 0;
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

int unmount_detach(const struct mount_info *mount, bool lazily, struct error *error)
{
    int err = umount2(mount->point, UMOUNT_NOFOLLOW | (lazily ? MNT_DETACH : 0)) == 0
                  ? 0
                  : error_from(error, last_error());
    if (err == -EPERM)
        err = run_fusermount(mount, lazily, error);
    return err == -EBUSY
               ? ERROR_SET(error, err,
                           "is busy: a program has a file open or its working directory there")
               : err;
}

/* For a daemon that cannot be reached, as from another network namespace. */
static int wait_for_release(const struct mount_info *mount)
{
    struct error ignored;
    struct lock lock;
    int fd, err = lock_take(mount->image, LOCK_TO_READ, &fd, &lock, &ignored);
    if (err)
        return err == -EBUSY ? err : 0;
    lock_release(fd, &lock);
    struct holder holder;
    return lock.shared && !mount->read_only && holder_find_writer(mount->image, &holder) ? -EBUSY
                                                                                         : 0;
}

/* The image's name tells it from a new mount that has been given the same device number. */
static bool is_same_filesystem(const struct mount_info *mount, const void *context)
{
    const struct mount_info *gone = context;
    return mount->device == gone->device && strcmp(mount->image, gone->image) == 0;
}

static int explain_death(const struct mount_info *mount, int err, struct error *error)
{
    if (mount->read_only)
        return ERROR_SET(
            error, err, "unmounted, but its daemon had died; it was read-only, so nothing is lost");
    char contents[96] = "";
    struct volume *volume;
    if (volume_open_path(mount->image, STORE_READ, MIB, &volume, error) == 0) {
        struct volume_info info;
        volume_info(volume, &info);
        volume_abandon(volume);
        const uint64_t files = info.inodes - info.directories;
        snprintf(contents, sizeof contents, " (%" PRIu64 " file%s, %s)", files,
                 files == 1 ? "" : "s", size_format(info.used_bytes).text);
    }
    return ERROR_SET(error, err,
                     "unmounted, but its daemon had died; %s has kept everything up to its last "
                     "commit%s and needs no repair; unsynced changes of the last seconds are lost",
                     mount->image, contents);
}

int unmount_wait(struct unmount *unmount, struct error *error)
{
    const struct mount_info *mount = &unmount->mount;
    struct mount_info other = {.point = "in another namespace"};
    int err = -EBUSY;
    unmount->has_twin = mounts_search(0, is_same_filesystem, mount, &other) > 0;
    if (!unmount->has_twin && !means_dead(unmount->committed))
        err = unmount->daemon >= 0 ? exit_status_wait(unmount->daemon) : wait_for_release(mount);
    if (unmount->committed && (unmount->daemon < 0 || err == -EBUSY))
        err = unmount->committed;
    if (err == -EBUSY)
        return ERROR_SET(error, err, "unmounted here, but %s is still mounted somewhere else (%s)",
                         mount->image, other.point);
    if (means_dead(err))
        return explain_death(mount, err, error);
    if (err)
        return ERROR_SET(error, err,
                         "unmounted, but the last commit failed: %s; %s holds the one before",
                         error_text(err), mount->image);
    return 0;
}
