#include "mount/aclview.h"

#include "attr/xattr.h"

#include <endian.h>
#include <linux/posix_acl.h>
#include <unistd.h>

/* Those for the owner, the group, the mask and others. */
#define UNNAMED_ENTRIES 4U
#define MAX_NAMED_ENTRIES                                                                          \
    ((MAX_ACL_BYTES - sizeof(struct posix_acl_xattr_header)) /                                     \
         sizeof(struct posix_acl_xattr_entry) -                                                    \
     UNNAMED_ENTRIES)

static size_t count_of(const struct aclview *acl)
{
    return acl->size / sizeof *acl->entries;
}

static unsigned mask_of(const struct aclview *acl)
{
    for (size_t i = 0; i < count_of(acl); i++)
        if (le16toh(acl->entries[i].e_tag) == ACL_MASK)
            return le16toh(acl->entries[i].e_perm);
    return S_IRWXO;
}

/* Entries come in the order in which they are tried: users, groups, others. Whoever loses theirs
 * falls to a later one, which therefore keeps only what the lost one granted. */
static void leave_out_entries(const struct daemon *daemon, struct aclview *acl)
{
    const unsigned mask = mask_of(acl);
    unsigned for_groups = S_IRWXO, for_others = S_IRWXO;
    size_t kept = 0, named = 0;
    for (size_t i = 0; i < count_of(acl); i++) {
        struct posix_acl_xattr_entry entry = acl->entries[i];
        const unsigned tag = le16toh(entry.e_tag);
        unsigned permissions = le16toh(entry.e_perm);
        if (tag == ACL_USER || tag == ACL_GROUP) {
            if (!idmap_is_mapped(tag == ACL_USER ? &daemon->users : &daemon->groups,
                                 le32toh(entry.e_id)))
                continue;
            if (++named > MAX_NAMED_ENTRIES) {
                for_groups &= tag == ACL_USER ? permissions : S_IRWXO;
                for_others &= permissions & mask;
                continue;
            }
        }
        if (tag == ACL_GROUP_OBJ || tag == ACL_GROUP || tag == ACL_OTHER)
            permissions &= tag == ACL_OTHER ? for_others : for_groups;
        entry.e_perm = htole16((uint16_t)permissions);
        acl->entries[kept++] = entry;
    }
    acl->partial = kept < count_of(acl);
    acl->size -= (count_of(acl) - kept) * sizeof *acl->entries;
}

int aclview_load(const struct daemon *daemon, inode_id id, const char *name, struct aclview *acl)
{
    TRY(xattr_get(daemon->volume, id, name, acl, MAX_XATTR_VALUE, &acl->size));
    if (acl->size % sizeof *acl->entries != sizeof acl->header)
        return ERR_STRUCTURE;
    leave_out_entries(daemon, acl);
    return 0;
}

static bool is_member(gid_t group)
{
    return group == getegid() || group_member(group);
}

bool aclview_grants(const struct daemon *daemon, const struct stat *shown, unsigned wanted)
{
    struct aclview acl;
    if (shown->st_uid == geteuid())
        return (wanted & ~(shown->st_mode >> 6)) == 0;
    if (daemon->options.no_xattrs || aclview_load(daemon, shown->st_ino, XATTR_ACCESS_ACL, &acl))
        return (wanted & ~(shown->st_mode >> (is_member(shown->st_gid) ? 3 : 0))) == 0;
    const unsigned mask = mask_of(&acl);
    bool in_a_group = false;
    for (size_t i = 0; i < count_of(&acl); i++) {
        const unsigned tag = le16toh(acl.entries[i].e_tag), id = le32toh(acl.entries[i].e_id);
        const bool enough = (wanted & ~(le16toh(acl.entries[i].e_perm) & mask)) == 0;
        const bool member = (tag == ACL_GROUP_OBJ && is_member(shown->st_gid)) ||
                            (tag == ACL_GROUP && is_member(id));
        if ((tag == ACL_USER && id == geteuid()) || (member && enough))
            return enough;
        in_a_group |= member;
    }
    return !in_a_group && (wanted & ~shown->st_mode) == 0;
}
