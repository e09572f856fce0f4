/* Users and groups: those in /etc, and through the host's getent those in LDAP and the like. */
#include "packaging/portable/wrap.h"

#include <fcntl.h>
#include <grp.h>
#include <pwd.h>
#include <spawn.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

WRAP(getpwnam_r);
WRAP(getgrnam_r);

struct database {
    char name[8];
    const char *path;
    void *(*find)(FILE *lines, const char *name);
    FILE *answers; /* all that getent has printed, since an archive asks again for each file */
};

static void *find_user(FILE *lines, const char *name)
{
    struct passwd *user;
    while ((user = fgetpwent(lines)) != NULL && strcmp(user->pw_name, name) != 0)
        continue;
    return user;
}

static void *find_group(FILE *lines, const char *name)
{
    struct group *group;
    while ((group = fgetgrent(lines)) != NULL && strcmp(group->gr_name, name) != 0)
        continue;
    return group;
}

static void ask_getent(struct database *database, const char *name)
{
    char key[256];
    if (snprintf(key, sizeof key, "%s", name) >= (int)sizeof key)
        return;
    char *const arguments[] = {(char[]){"getent"}, (char[]){"--"}, database->name, key, NULL};
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, fileno(database->answers), STDOUT_FILENO);
    pid_t child;
    if (posix_spawnp(&child, arguments[0], &actions, NULL, arguments, environ) == 0)
        waitpid(child, NULL, 0);
    posix_spawn_file_actions_destroy(&actions);
}

static void *look_up(struct database *database, const char *name)
{
    FILE *local = fopen(database->path, "re");
    void *found = local ? database->find(local, name) : NULL;
    if (local)
        fclose(local);
    if (!found && !database->answers)
        database->answers = fdopen(memfd_create("accounts", MFD_CLOEXEC), "a+");
    if (found || !database->answers)
        return found;

    rewind(database->answers);
    if ((found = database->find(database->answers, name)) != NULL)
        return found;
    ask_getent(database, name);
    rewind(database->answers);
    return database->find(database->answers, name);
}

/* The programs ask from one thread, so the strings can stay where glibc has put them. */
/* NOLINTBEGIN(readability-non-const-parameter) */

int __wrap_getpwnam_r(const char *name, struct passwd *user, char *buffer, size_t size,
                      struct passwd **found)
{
    (void)buffer, (void)size;
    static struct database users = {"passwd", "/etc/passwd", find_user, NULL};
    const struct passwd *entry = look_up(&users, name);
    *found = entry ? memcpy(user, entry, sizeof *user) : NULL;
    return 0;
}

int __wrap_getgrnam_r(const char *name, struct group *group, char *buffer, size_t size,
                      struct group **found)
{
    (void)buffer, (void)size;
    static struct database groups = {"group", "/etc/group", find_group, NULL};
    const struct group *entry = look_up(&groups, name);
    *found = entry ? memcpy(group, entry, sizeof *group) : NULL;
    return 0;
}

/* NOLINTEND(readability-non-const-parameter) */
