#include "attr/acl.h"

#include "attr/xattr.h"

#include <linux/posix_acl.h>

#define ACL_XATTR_VERSION 2U

struct acl_entry {
    le16 tag, permissions;
    le32 id;
};

struct acl {
    struct {
        le32 version;
        struct acl_entry entries[MAX_XATTR_VALUE / sizeof(struct acl_entry)];
    } stored;
    size_t size;
    struct acl_entry
        *classes[3]; /* the entries that stand for other, group and owner in the mode */
    bool extended;   /* it says more than a mode can */
};

bool acl_is_name(const char *name)
{
    return strcmp(name, XATTR_ACCESS_ACL) == 0 || strcmp(name, XATTR_DEFAULT_ACL) == 0;
}

static bool parse(struct acl *acl)
{
    if (acl->size % sizeof(struct acl_entry) != sizeof(le32) ||
        get32(acl->stored.version) != ACL_XATTR_VERSION)
        return false;
    /* Tags are single bits, and entries come in their order. */
    unsigned seen = 0;
    for (size_t i = 0; i < acl->size / sizeof(struct acl_entry); i++) {
        struct acl_entry *entry = &acl->stored.entries[i];
        unsigned tag = get16(entry->tag);
        bool named = tag == ACL_USER || tag == ACL_GROUP;
        if (__builtin_popcount(tag) != 1 || tag > ACL_OTHER || seen >= (named ? 2 * tag : tag) ||
            get16(entry->permissions) > 7)
            return false;
        seen |= tag;
        if (tag == ACL_USER_OBJ)
            acl->classes[2] = entry;
        else if (tag == ACL_GROUP_OBJ || tag == ACL_MASK)
            acl->classes[1] = entry;
        else if (tag == ACL_OTHER)
            acl->classes[0] = entry;
    }
    const unsigned base = ACL_USER_OBJ | ACL_GROUP_OBJ | ACL_OTHER;
    acl->extended = seen != base;
    return (seen & base) == base && (!acl->extended || (seen & ACL_MASK));
}

static int load(struct volume *volume, struct inode *inode, const char *name, struct acl *acl)
{
    if (ptr_is_null(&inode->disk.xattrs))
        return -ENODATA;
    TRY(xattr_load(volume, inode, name, &acl->stored, sizeof acl->stored, &acl->size));
    return parse(acl) ? 0 : ERR_STRUCTURE;
}

static mode_t permissions_of(const struct acl *acl)
{
    mode_t mode = 0;
    for (unsigned i = 0; i < 3; i++)
        mode |= (mode_t)get16(acl->classes[i]->permissions) << 3 * i;
    return mode;
}

/* Gives both the inode and its access ACL these permission bits. */
static int apply(struct volume *volume, struct inode *inode, struct acl *acl, mode_t permissions)
{
    inode->disk.mode =
        put16((uint16_t)((inode_mode(inode) & ~(mode_t)ACCESSPERMS) | (permissions & ACCESSPERMS)));
    for (unsigned i = 0; i < 3; i++)
        acl->classes[i]->permissions = put16(permissions >> 3 * i & 7);
    if (acl->extended)
        return xattr_put(volume, inode, XATTR_ACCESS_ACL, &acl->stored, acl->size);
    int err = xattr_drop(volume, inode, XATTR_ACCESS_ACL);
    return err == -ENODATA ? 0 : err;
}

int acl_set(struct volume *volume, struct inode *inode, const char *name, const void *value,
            size_t size)
{
    struct acl acl;
    if (size < sizeof(le32))
        return -EINVAL;
    if (size > MAX_ACL_BYTES)
        return -E2BIG;
    acl.size = size;
    memcpy(&acl.stored, value, size);
    if (!parse(&acl))
        return -EINVAL;
    if (S_ISLNK(inode_mode(inode)))
        return -EOPNOTSUPP;
    if (strcmp(name, XATTR_ACCESS_ACL) == 0)
        return apply(volume, inode, &acl, permissions_of(&acl));
    return S_ISDIR(inode_mode(inode)) ? xattr_put(volume, inode, name, value, size) : -EACCES;
}

int acl_follow_mode(struct volume *volume, struct inode *inode)
{
    struct acl acl;
    int err = load(volume, inode, XATTR_ACCESS_ACL, &acl);
    if (err)
        return err == -ENODATA ? 0 : err;
    return apply(volume, inode, &acl, inode_mode(inode));
}

static int verify_one(struct volume *volume, struct inode *inode, const char *name)
{
    struct acl acl;
    const int err = xattr_load(volume, inode, name, &acl.stored, sizeof acl.stored, &acl.size);
    if (err)
        return err == -ENODATA ? 0 : err;
    const mode_t mode = inode_mode(inode);
    const bool good = acl.size <= MAX_ACL_BYTES && parse(&acl) &&
                      (strcmp(name, XATTR_DEFAULT_ACL) == 0
                           ? S_ISDIR(mode)
                           : acl.extended && permissions_of(&acl) == (mode & ACCESSPERMS));
    return good ? 0 : -EINVAL;
}

int acl_verify(struct volume *volume, struct inode *inode)
{
    TRY(verify_one(volume, inode, XATTR_ACCESS_ACL));
    return verify_one(volume, inode, XATTR_DEFAULT_ACL);
}

int acl_inherit(struct volume *volume, struct inode *parent, struct inode *inode, mode_t umask)
{
    struct acl acl;
    int err = load(volume, parent, XATTR_DEFAULT_ACL, &acl);
    if (err == -ENODATA) {
        inode->disk.mode = put16((uint16_t)(inode_mode(inode) & ~(umask & ACCESSPERMS)));
        return 0;
    }
    TRY(err);
    if (S_ISDIR(inode_mode(inode)))
        TRY(xattr_put(volume, inode, XATTR_DEFAULT_ACL, &acl.stored, acl.size));
    return apply(volume, inode, &acl, inode_mode(inode) & permissions_of(&acl));
}
