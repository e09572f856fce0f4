#include "base/mounts.h"

#include "base/process.h"
#include "base/util.h"

#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>

#define MOUNT_TYPE "fuse.btreefs"

/* A mountinfo file, and the line last read from it; see proc(5). */
struct table {
    FILE *file;
    char *line;
    size_t capacity;
    unsigned long id;
    bool is_btreefs;
    struct mount_info mount;
};

/* Takes the next field off a line, and undoes its octal escapes. */
static const char *next_field(char **rest)
{
    char *field = strsep(rest, " \n"), *out = field;
    if (!field)
        return "";
    for (const char *in = field; *in; out++) {
        if (in[0] == '\\' && strspn(in + 1, "01234567") >= 3) {
            *out = (char)((in[1] - '0') << 6 | (in[2] - '0') << 3 | (in[3] - '0'));
            in += 4;
        } else {
            *out = *in++;
        }
    }
    *out = 0;
    return field;
}

static bool starts_read_only(const char *options)
{
    return strncmp(options, "ro", 2) == 0;
}

/* Closes the table at its end, so read on until then. */
static bool next_mount(struct table *table)
{
    if (!table->file)
        return false;
    if (getline(&table->line, &table->capacity, table->file) < 0) {
        free(table->line);
        fclose(table->file);
        return false;
    }
    struct mount_info *mount = &table->mount;
    char *rest = table->line, *colon;
    table->id = strtoul(next_field(&rest), NULL, 10);
    next_field(&rest); /* the parent's id */
    unsigned high = (unsigned)strtoul(next_field(&rest), &colon, 10);
    mount->device = makedev(high, *colon ? (unsigned)strtoul(colon + 1, NULL, 10) : 0);
    mount->whole = strcmp(next_field(&rest), "/") == 0;
    snprintf(mount->point, sizeof mount->point, "%s", next_field(&rest));
    mount->read_only = starts_read_only(next_field(&rest));
    while (rest && strcmp(next_field(&rest), "-") != 0)
        continue;
    table->is_btreefs = strcmp(next_field(&rest), MOUNT_TYPE) == 0;
    snprintf(mount->image, sizeof mount->image, "%s", next_field(&rest));
    const char *options = next_field(&rest), *owner = strstr(options, ",user_id=");
    mount->read_only |= starts_read_only(options);
    mount->owner = owner ? (uid_t)strtoul(strchr(owner, '=') + 1, NULL, 10) : 0;
    return true;
}

unsigned mounts_search(pid_t pid,
                       bool (*accept)(const struct mount_info *mount, const void *context),
                       const void *context, struct mount_info *found)
{
    unsigned count = 0;
    for (struct table table = {.file = process_open(pid, "mountinfo")}; next_mount(&table);)
        if (table.is_btreefs && accept(&table.mount, context) && count++ == 0)
            *found = table.mount;
    return count;
}

bool mounts_find_device(pid_t pid, dev_t device, struct mount_info *found)
{
    bool seen = false;
    for (struct table table = {.file = process_open(pid, "mountinfo")}; next_mount(&table);) {
        if (table.mount.device == device && table.mount.whole) {
            seen = true;
            *found = table.mount;
        }
    }
    return seen;
}

/* The topmost mount counts. Returns -ENOENT if nothing at all is mounted there. */
static int look_up(const char *point, struct mount_info *found)
{
    int err = -ENOENT;
    for (struct table table = {.file = process_open(0, "mountinfo")}; next_mount(&table);) {
        if (strcmp(table.mount.point, point) == 0) {
            err = table.is_btreefs ? 0 : -EINVAL;
            *found = table.mount;
        }
    }
    return err;
}

/* A dead or foreign mount refuses to be looked at, but its parent directory still resolves. */
static int resolve_by_parent(const char *path, char *resolved)
{
    char for_parent[PATH_MAX], for_name[PATH_MAX], parent[PATH_MAX];
    snprintf(for_parent, sizeof for_parent, "%s", path);
    snprintf(for_name, sizeof for_name, "%s", path);
    if (!realpath(dirname(for_parent), parent))
        return last_error();
    int length = snprintf(resolved, PATH_MAX, "%s/%s", parent[1] ? parent : "", basename(for_name));
    return length < PATH_MAX ? 0 : -ENAMETOOLONG;
}

int mounts_find_point(const char *path, struct mount_info *found)
{
    /* Resolving a path can hang on a mount whose daemon does, so first take it as it is. */
    int err = look_up(path, found);
    if (err != -ENOENT)
        return err;
    char resolved[PATH_MAX];
    if (!realpath(path, resolved)) {
        if (errno != ENOTCONN && errno != EACCES)
            return last_error();
        TRY(resolve_by_parent(path, resolved));
    }
    return look_up(resolved, found) == 0 ? 0 : -EINVAL;
}

dev_t mounts_device_of(int fd)
{
    char name[32];
    snprintf(name, sizeof name, "fdinfo/%d", fd);
    const long id = process_number(0, name, "mnt_id:");
    dev_t device = 0;
    for (struct table table = {.file = process_open(0, "mountinfo")}; next_mount(&table);)
        if (id >= 0 && table.id == (unsigned long)id)
            device = table.mount.device;
    return device;
}
