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

WRAP(getpwnam);
WRAP(getgrnam);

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

struct passwd *__wrap_getpwnam(const char *name)
{
    static struct database users = {"passwd", "/etc/passwd", find_user, NULL};
    return look_up(&users, name);
}

struct group *__wrap_getgrnam(const char *name)
{
    static struct database groups = {"group", "/etc/group", find_group, NULL};
    return look_up(&groups, name);
}
