#include "archive/sinks/sieve.h"

#include "attr/xattr.h"

#include <linux/capability.h>
#include <linux/xattr.h>

#define MAX_WARNINGS 20U

static bool is_under(const char *name, const char *prefix)
{
    return strncmp(name, prefix, strlen(prefix)) == 0 && name[strlen(prefix)];
}

static bool is_capability(const struct xattr *xattr)
{
    if (xattr->size != XATTR_CAPS_SZ_2 && xattr->size != XATTR_CAPS_SZ_3)
        return false;
    return (get32(*(const le32 *)xattr->value) & ~(uint32_t)VFS_CAP_FLAGS_EFFECTIVE) ==
           (xattr->size == XATTR_CAPS_SZ_2 ? VFS_CAP_REVISION_2 : VFS_CAP_REVISION_3);
}

/* Returns NULL if nothing is wrong. */
static const char *find_flaw(const struct xattr *xattr, mode_t mode)
{
    static const char wrong_type[] = "Linux allows none on this type of file";
    const bool is_default = strcmp(xattr->name, XATTR_DEFAULT_ACL) == 0;
    if (xattrs_is_acl(xattr))
        return S_ISLNK(mode) || (is_default && !S_ISDIR(mode)) ? wrong_type
               : xattr->size <= sizeof(le32)                   ? "it is empty"
                                                               : NULL;
    if (is_under(xattr->name, XATTR_USER_PREFIX))
        return S_ISREG(mode) || S_ISDIR(mode) ? NULL : wrong_type;
    if (strcmp(xattr->name, XATTR_NAME_CAPS) == 0)
        return is_capability(xattr) ? NULL : "Linux does not know its format";
    return is_under(xattr->name, XATTR_TRUSTED_PREFIX) ||
                   is_under(xattr->name, XATTR_SECURITY_PREFIX)
               ? NULL
               : "it belongs to another system or filesystem";
}

static int warn(struct sieve *sieve, struct job *job, const char *path, const char *name,
                const char *flaw)
{
    struct xattr told;
    for (size_t at = 0; xattrs_next(&sieve->told, &at, &told);)
        if (strcmp(told.name, name) == 0)
            return 0;
    if (sieve->told_count == MAX_WARNINGS)
        return 0;
    job_note(job, path, "leaving out the attribute %s, and %s: %s", name,
             ++sieve->told_count < MAX_WARNINGS ? "others like it" : "more without a warning",
             flaw);
    return xattrs_add(&sieve->told, (struct xattr){.name = name});
}

int sieve_apply(struct sieve *sieve, struct job *job, struct entry *entry)
{
    struct xattr xattr;
    sieve->kept.count = 0;
    for (size_t at = 0; xattrs_next(&entry->xattrs, &at, &xattr);) {
        const char *flaw = find_flaw(&xattr, entry->mode);
        TRY(flaw ? warn(sieve, job, entry->path, xattr.name, flaw)
                 : xattrs_add(&sieve->kept, xattr));
    }
    entry->xattrs = sieve->kept;
    return 0;
}

void sieve_free(struct sieve *sieve)
{
    ARRAY_FREE(&sieve->kept);
    ARRAY_FREE(&sieve->told);
}
