#include "archive/accounts.h"

#include "base/size.h"

#include <grp.h>
#include <pwd.h>
#include <stddef.h>

bool accounts_find(const char *name, bool is_group, uint32_t *id)
{
    uint64_t number;
    const struct passwd *user;
    const struct group *group;
    if (size_parse_number(name, 0, UINT32_MAX - 1, &number) == 0)
        *id = (uint32_t)number;
    else if (is_group && (group = getgrnam(name)) != NULL)
        *id = group->gr_gid;
    else if (!is_group && (user = getpwnam(name)) != NULL)
        *id = user->pw_uid;
    else
        return false;
    return true;
}
