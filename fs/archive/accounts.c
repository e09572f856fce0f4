#include "archive/accounts.h"

#include "base/size.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <stdlib.h>

/* A group comes with the names of all its members. */
#define MAX_RECORD_BYTES (64 * MIB)

static int look_up(const char *name, bool is_group, char *buffer, size_t size, uint32_t *id)
{
    struct passwd user, *found_user = NULL;
    struct group group, *found_group = NULL;
    int err = is_group ? getgrnam_r(name, &group, buffer, size, &found_group)
                       : getpwnam_r(name, &user, buffer, size, &found_user);
    if (!found_user && !found_group)
        return err == ERANGE ? -ERANGE : -ENOENT;
    *id = found_group ? found_group->gr_gid : found_user->pw_uid;
    return 0;
}

bool accounts_find(const char *name, bool is_group, uint32_t *id)
{
    uint64_t number;
    if (size_parse_number(name, 0, UINT32_MAX - 1, &number) == 0) {
        *id = (uint32_t)number;
        return true;
    }
    int err = -ERANGE;
    for (size_t size = 4 * KIB; err == -ERANGE && size <= MAX_RECORD_BYTES; size *= 4) {
        char *buffer = malloc(size);
        err = buffer ? look_up(name, is_group, buffer, size, id) : -ENOMEM;
        free(buffer);
    }
    return err == 0;
}
