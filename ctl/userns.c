#include "ctl/userns.h"

#include "base/util.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/capability.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <unistd.h>

struct capabilities {
    struct __user_cap_header_struct header;
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3];
};

static bool may_mount(struct capabilities *own)
{
    *own = (struct capabilities){.header.version = _LINUX_CAPABILITY_VERSION_3};
    return syscall(SYS_capget, &own->header, own->sets) == 0 &&
           own->sets[0].effective & CAP_TO_MASK(CAP_SYS_ADMIN);
}

/* Finds it as execvp would. */
static bool find_fusermount(char path[PATH_MAX])
{
    const char *rest = getenv("PATH");
    for (rest = rest ? rest : "/bin:/usr/bin"; *rest; rest += *rest == ':') {
        const int length = (int)strcspn(rest, ":");
        snprintf(path, PATH_MAX, "%.*s%sfusermount3", length, rest, length ? "/" : "");
        if (access(path, X_OK) == 0)
            return true;
        rest += length;
    }
    return false;
}

/* The setuid bit can be without effect, as it is in most containers. */
static bool fusermount_gets_root(void)
{
    char path[PATH_MAX];
    struct stat program;
    struct statvfs host;
    return find_fusermount(path) && stat(path, &program) == 0 && program.st_mode & S_ISUID &&
           program.st_uid == 0 && statvfs(path, &host) == 0 && !(host.f_flag & ST_NOSUID) &&
           prctl(PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0) != 1 &&
           prctl(PR_CAPBSET_READ, CAP_SYS_ADMIN, 0, 0, 0) == 1;
}

bool userns_is_needed(void)
{
    struct capabilities own;
    return !may_mount(&own) && !fusermount_gets_root();
}

static int write_setting(const char *path, const char *text)
{
    const int fd = open(path, O_WRONLY | O_CLOEXEC);
    const int err = fd < 0 || write(fd, text, strlen(text)) < 0 ? last_error() : 0;
    if (fd >= 0)
        close(fd);
    return err;
}

static int map_to_itself(const char *path, unsigned id)
{
    char line[32];
    snprintf(line, sizeof line, "%u %u 1", id, id);
    return write_setting(path, line);
}

int userns_enter(void)
{
    struct capabilities own;
    if (may_mount(&own))
        return unshare(CLONE_NEWNS) == 0 && mount(NULL, "/", NULL, MS_REC | MS_SLAVE, NULL) == 0
                   ? 0
                   : last_error();
    const uid_t uid = geteuid();
    const gid_t gid = getegid();
    if (unshare(CLONE_NEWUSER | CLONE_NEWNS) != 0)
        return last_error();
    TRY(write_setting("/proc/self/setgroups", "deny"));
    TRY(map_to_itself("/proc/self/uid_map", uid));
    return map_to_itself("/proc/self/gid_map", gid);
}

int userns_pass_privilege(void)
{
    struct capabilities own;
    if (geteuid() == 0 || !may_mount(&own))
        return 0;
    own.sets[0].inheritable |= CAP_TO_MASK(CAP_SYS_ADMIN);
    return syscall(SYS_capset, &own.header, own.sets) == 0 &&
                   prctl(PR_CAP_AMBIENT, PR_CAP_AMBIENT_RAISE, CAP_SYS_ADMIN, 0, 0) == 0
               ? 0
               : last_error();
}
