#include "store/holder.h"

#include "store/lock.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

/* Which locks to look for in lines such as these, of /proc/locks or an fdinfo file:
 *
 *     1: FLOCK  ADVISORY  WRITE 4242 fe:01:1234 0 EOF
 *     2: OFDLCK ADVISORY  READ -1 fe:01:1234 6 6
 */
struct wanted {
    char file[64]; /* " fe:01:1234 " */
    const char *kind;
    bool own; /* those of this process count too */
};

/* Closes `locks`. `taker` gets the pid that the line has, which may be -1. */
static bool find_lock(FILE *locks, const struct wanted *wanted, pid_t *taker)
{
    if (!locks)
        return false;
    bool found = false;
    for (char line[256]; !found && fgets(line, sizeof line, locks);) {
        char *end = strstr(line, wanted->file);
        if (!end || !strstr(line, wanted->kind))
            continue;
        *end = 0;
        *taker = (pid_t)strtol(strrchr(line, ' '), NULL, 10);
        found = wanted->own || *taker != getpid();
    }
    fclose(locks);
    return found;
}

static bool has_lock(pid_t pid, const struct wanted *wanted, int except_fd)
{
    bool found = false;
    DIR *descriptors = process_open_directory(pid, "fdinfo");
    for (int fd; (fd = process_next_entry(descriptors)) >= 0;) {
        char name[32];
        snprintf(name, sizeof name, "fdinfo/%d", fd);
        found =
            found || (fd != except_fd && find_lock(process_open(pid, name), wanted, &(pid_t){0}));
    }
    return found;
}

static pid_t search_processes(const struct wanted *wanted)
{
    pid_t holder = 0;
    DIR *all = opendir("/proc");
    for (pid_t pid; (pid = process_next_entry(all)) >= 0;)
        if (!holder && pid != getpid() && has_lock(pid, wanted, -1))
            holder = pid;
    return holder;
}

static pid_t find_owner(const struct wanted *wanted)
{
    pid_t holder = 0;
    if (!find_lock(fopen("/proc/locks", "re"), wanted, &holder) || holder == 0)
        return 0;
    /* The lock may name no process, or one that has ended and left it to another. */
    return holder > 0 && process_command(holder).text[0] ? holder : search_processes(wanted);
}

static pid_t find_process(int fd, bool writer)
{
    struct stat file;
    if (fstat(fd, &file) != 0)
        return 0;
    struct wanted whole = {.kind = ": FLOCK "};
    const dev_t device = mounts_device_of(fd);
    snprintf(whole.file, sizeof whole.file, " %02x:%02x:%ju ", major(device), minor(device),
             (uintmax_t)file.st_ino);
    struct wanted ranges = whole;
    ranges.kind = writer ? ": OFDLCK ADVISORY  WRITE " : ": OFDLCK ";
    pid_t holder = find_owner(&whole);
    if (!holder)
        holder = find_owner(&ranges);
    /* In a container, /proc/locks omits a lock whose taker has ended. */
    if (!holder)
        holder = search_processes(&whole);
    whole.own = ranges.own = true;
    if (!holder && (has_lock(getpid(), &whole, fd) || has_lock(getpid(), &ranges, fd)))
        holder = getpid();
    return holder;
}

static bool is_daemon(const char *command)
{
    return strncmp(command, "btreefs ", strlen("btreefs ")) == 0 ||
           strncmp(command, "mount.", strlen("mount.")) == 0;
}

struct search {
    pid_t pid;
    const struct stat *image;
    bool writer;
};

/* The daemon's own name for the image may be an alias, or mean nothing in the caller's namespace.
 * That of a branch has the base open too, but only for reading. */
static bool is_served(const struct mount_info *mount, const void *context)
{
    const struct search *search = context;
    return mount->whole && !(search->writer && mount->read_only) &&
           (is_same_file(mount->image, search->image) ||
            (search->pid && process_has_open(search->pid, mount->image, search->writer)));
}

/* The device of the mount that a daemon serves. Returns 0 on a kernel that does not tell. */
static dev_t connection_of(pid_t pid)
{
    long connection = -1;
    DIR *descriptors = process_open_directory(pid, "fdinfo");
    for (int fd; (fd = process_next_entry(descriptors)) >= 0;) {
        char name[32];
        snprintf(name, sizeof name, "fdinfo/%d", fd);
        if (connection <= 0)
            connection = process_number(pid, name, "fuse_connection:");
    }
    return connection > 0 ? makedev(0, (unsigned)connection) : 0;
}

/* A container's runtime mounts in a namespace that is not the daemon's, under a name of its own. */
static pid_t find_viewer(pid_t daemon, const struct search *search, struct mount_info *mount)
{
    if (mounts_search(daemon, is_served, search, mount))
        return daemon;
    pid_t viewer = 0;
    const dev_t device = connection_of(daemon);
    DIR *all = device ? opendir("/proc") : NULL;
    for (pid_t pid; (pid = process_next_entry(all)) >= 0;)
        if (!viewer && mounts_find_device(pid, device, mount))
            viewer = pid;
    return viewer;
}

void holder_find(int fd, const struct stat *image, bool writer, struct holder *holder)
{
    *holder = (struct holder){.pid = find_process(fd, writer), .place = HOLDER_UNMOUNTED};
    if (holder->pid) {
        holder->command = process_command(holder->pid);
        if (!is_daemon(holder->command.text))
            return; /* any mount of the image is then a dead one, or another reader's */
    }
    const struct search search = {holder->pid, image, writer};
    if (mounts_search(0, is_served, &search, &holder->mount))
        holder->place = HOLDER_MOUNTED_HERE;
    else if (holder->pid && (holder->viewer = find_viewer(holder->pid, &search, &holder->mount)))
        holder->place = HOLDER_MOUNTED_ELSEWHERE;
}

int holder_explain(const struct holder *holder, struct error *error)
{
    char process[sizeof holder->command + 64] = "";
    if (holder->pid)
        snprintf(process, sizeof process, "process %d (%s)", holder->pid, holder->command.text);
    const char *mode = holder->mount.read_only ? "read-only" : "read-write";
    if (holder->place == HOLDER_MOUNTED_HERE)
        return ERROR_SET(error, -EBUSY,
                         "already mounted %s on %s%s%s; unmount it first with 'btreefsctl umount'",
                         mode, holder->mount.point, holder->pid ? " and locked by " : "", process);
    if (holder->place == HOLDER_MOUNTED_ELSEWHERE)
        return ERROR_SET(error, -EBUSY,
                         "already mounted %s on %s in the mount namespace of process %d and locked "
                         "by %s; unmount it there, or end the job or container",
                         mode, holder->mount.point, holder->viewer, process);
    if (holder->pid == getpid())
        return ERROR_SET(error, -EBUSY, "already open in this process; close it there first");
    if (holder->pid)
        return ERROR_SET(error, -EBUSY, "in use by another program, %s; wait for it to end",
                         process);
    return ERROR_SET(error, -EBUSY,
                     "in use by another program, or mounted somewhere else: on another machine, or "
                     "by a process that is hidden from you");
}

bool holder_find_writer(const char *path, struct holder *holder)
{
    struct stat image;
    if (stat(path, &image) != 0 || !(S_ISREG(image.st_mode) || S_ISBLK(image.st_mode)))
        return false;
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    const bool locked = fd >= 0 && lock_has_writer(fd);
    /* An image that cannot be read, or a second special file, shows no lock, but its mount is
     * listed. */
    const bool hidden = fd < 0 || S_ISBLK(image.st_mode);
    if (locked || hidden)
        holder_find(fd, &image, true, holder);
    if (fd >= 0)
        close(fd);
    return locked || (hidden && holder->place != HOLDER_UNMOUNTED && !holder->mount.read_only);
}

int holder_open_mount(const struct holder *holder)
{
    if (holder->place == HOLDER_UNMOUNTED)
        return -ENOENT;
    char path[PATH_MAX + 32];
    int length = 0;
    if (holder->place == HOLDER_MOUNTED_ELSEWHERE)
        length = snprintf(path, sizeof path, "/proc/%d/root", holder->viewer);
    snprintf(path + length, sizeof path - (size_t)length, "%s", holder->mount.point);
    const int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return last_error();
    struct stat root;
    if (fstat(fd, &root) == 0 && root.st_dev == holder->mount.device)
        return fd;
    close(fd); /* something else is mounted over it */
    return -ENOENT;
}
