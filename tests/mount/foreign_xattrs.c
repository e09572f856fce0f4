/* Attributes that an image can hold, but Linux cannot. */
#include "tests/mount/mounted.h"

#include "attr/xattr.h"
#include "inode/inode.h"
#include "names/namespace.h"
#include "volume/volume.h"

#include <endian.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <sys/xattr.h>

TestSuite(foreign_xattrs, .init = unmounted_enter, .fini = mounted_leave);

static int put(struct volume *volume, inode_id id, const struct xattr_change *change)
{
    struct inode inode;
    TRY(inode_read_live(volume, id, &inode));
    TRY(xattr_put(volume, &inode, change->name, change->value, change->size));
    return inode_write(volume, &inode);
}

/* Stores an attribute in "img" without any check of it. */
static void plant(const char *file, const char *name, const void *value, size_t size)
{
    struct volume *volume;
    struct attr attr;
    EQUAL(volume_open_path("img", STORE_WRITE, MIB, &volume, &(struct error){0}), 0);
    EQUAL(namespace_lookup(volume, ROOT_INODE, file, &attr), 0);
    struct op op = {.volume = volume, .reserve = RESERVE_ALL};
    while (op_attempt(&op))
        op.result = put(volume, attr.stat.st_ino, &(struct xattr_change){name, value, size, 0, 0});
    EQUAL(op.result, 0);
    EQUAL(volume_close(volume), 0);
}

Test(foreign_xattrs, are_not_listed_but_can_be_read_and_removed)
{
    sh("mkdir tree; touch tree/file; ln -s file tree/link; mkbtreefs --from tree img");
    foreach (name, "com.apple.quarantine", "system.nfs4_acl", "user.plain") {
        plant("file", name, "value", 5);
        plant("link", name, "value", 5);
    }
    mount_image("");
    sh_prints("", "{ rsync -aX mnt/ synced; cp -a --preserve=xattr mnt copied; } 2>&1");
    sh_prints("user.plain=\"value\"", "getfattr -hd -m - synced/* mnt/link | grep =");
    EQUAL(listxattr("mnt/file", NULL, 0), sizeof "user.plain");
    EQUAL(getxattr("mnt/file", "com.apple.quarantine", NULL, 0), 5);
    OK(removexattr("mnt/file", "com.apple.quarantine"));
    FAILS(EOPNOTSUPP, getxattr("mnt/file", "com.apple.quarantine", NULL, 0));
    unmount();
}

/* Everyone may read, and the users from 1000 to 1599 may write; but 1599 may do neither if `deny`.
 */
static void plant_large_acl(const char *file, bool deny)
{
    struct {
        struct posix_acl_xattr_header header;
        struct posix_acl_xattr_entry entries[604];
    } acl = {.header = {htole32(POSIX_ACL_XATTR_VERSION)}};
    for (unsigned i = 0; i < COUNT_OF(acl.entries); i++) {
        static const uint16_t last[] = {ACL_GROUP_OBJ, ACL_MASK, ACL_OTHER};
        const uint16_t tag = i == 0 ? ACL_USER_OBJ : i <= 600 ? ACL_USER : last[i - 601];
        const uint16_t may = deny && i == 600                           ? 0
                             : tag == ACL_GROUP_OBJ || tag == ACL_OTHER ? 4
                                                                        : 6;
        acl.entries[i] =
            (struct posix_acl_xattr_entry){htole16(tag), htole16(may), htole32(999 + i)};
    }
    plant(file, XATTR_ACCESS_ACL, &acl, sizeof acl);
}

Test(foreign_xattrs, an_acl_that_the_kernel_cannot_hold_is_cut_short_and_grants_no_more)
{
    skip_unless_root();
    sh("mkdir tree; touch tree/{open,barred}; chmod 664 tree/*; chown 5 tree/*\n"
       "mkbtreefs --from tree img");
    plant_large_acl("open", false);
    plant_large_acl("barred", true);
    sh("btreefsctl export img all.tar; grep -ac user:1599: all.tar");
    mount_image("");
    sh_prints("", "{ ls -l mnt >/dev/null; cat mnt/*; rsync -aX mnt/ synced; } 2>&1");
    become(1000, 1000);
    close(OK(open("mnt/barred", O_RDWR)));
    become(1599, 0);
    close(OK(open("mnt/open", O_RDONLY)));
    FAILS(EACCES, open("mnt/barred", O_RDONLY));
    become(1599, 1599);
    FAILS(EACCES, open("mnt/barred", O_RDONLY));
    become(0, 0);
    sh_refused(1, "Value too large", "setfacl -x u:1000 mnt/open");
    sh("setfacl -b mnt/open; setfacl -m u:7:r mnt/open");
    unmount();
}
