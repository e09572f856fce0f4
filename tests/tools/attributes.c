/* Extended attributes and ACLs that Linux, a mount or tar cannot take as they are. */
#include "attr/xattr.h"
#include "names/path.h"
#include "tests/support/shell.h"
#include "volume/volume.h"

#include <stdio.h>

SCRATCH_SUITE(attributes);

/* Writes a.tar with one entry, "a", of a tarfile type and with a dictionary of pax records. */
static void forge_tar(const char *type, const char *records)
{
    sh("python3 - <<'END'\n"
       "import tarfile\n"
       "entry = tarfile.TarInfo('a'); entry.type = tarfile.%s; entry.pax_headers = %s\n"
       "entry.linkname = 'b' if entry.issym() else ''\n"
       "with tarfile.open('a.tar', 'w', format=tarfile.PAX_FORMAT) as tar: tar.addfile(entry)\n"
       "END",
       type, records);
}

/* Gives the file "a" of the image an attribute, whatever import would say to it. */
static void plant(const char *name, size_t size)
{
    static const char value[MAX_XATTR_VALUE] = "1";
    struct volume *volume;
    struct error error;
    struct attr attr;
    cr_assert_eq(volume_open_path("img", STORE_BATCH, DEFAULT_CACHE_BYTES, &volume, &error), 0);
    cr_assert_eq(path_resolve(volume, ROOT_ID, "a", false, &attr), 0);
    cr_assert_eq(xattr_set(volume, attr.stat.st_ino,
                           &(struct xattr_change){.name = name, .value = value, .size = size}),
                 0);
    cr_assert_eq(volume_close(volume), 0);
}

#define EXPORTED                                                                                   \
    "rm -rf out; btreefsctl export img out 2>&1; getfattr -h -d -m '^[^s]|^sy|^security.cap' "     \
    "out/a | tail -n +2 | xargs"

Test(attributes, import_leaves_out_with_a_warning_what_linux_cannot_use)
{
    static const char *const cases[][2] = {{"REGTYPE", "com.apple.provenance"},
                                           {"DIRTYPE", "system.nfs4_acl"},
                                           {"REGTYPE", "user."},
                                           {"SYMTYPE", "user.a"},
                                           {"FIFOTYPE", "user.a"},
                                           {"REGTYPE", "security.capability"},
                                           {"SYMTYPE", XATTR_ACCESS_ACL},
                                           {"REGTYPE", XATTR_DEFAULT_ACL}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char records[100];
        snprintf(records, sizeof records, "{'SCHILY.xattr.%s': 'some value'}", cases[i][1]);
        forge_tar(cases[i][0], records);
        sh_refused(0, cases[i][1], "mkbtreefs -f --from a.tar img");
        sh_prints("", EXPORTED);
    }
    forge_tar("REGTYPE",
              "{'SCHILY.xattr.com.apple.ResourceFork': 'x' * 99999, 'SCHILY.xattr.user.a': '1'}");
    sh_refused(0, "a: leaving out the attribute com.apple.ResourceFork",
               "tar -Af a.tar <(cat a.tar); mkbtreefs -f --from a.tar img");
    sh_prints("user.a=1", EXPORTED);
}

Test(attributes, an_image_that_holds_such_attributes_is_exported)
{
    sh("touch a; tar -c a | mkbtreefs --from - img");
    plant("com.apple.provenance", 1);
    plant("user.a", 1);
    sh_refused(0, "a: leaving out the attribute com.apple.provenance", "btreefsctl export img out");
    sh_prints("1", "getfattr --only-values -n user.a out/a");
    sh_refused(0, "com.apple.provenance", "btreefsctl export img - | mkbtreefs --from - copy");
}

Test(attributes, an_acl_that_no_mount_could_use_is_refused)
{
#define ACL_OF(users)                                                                              \
    "{'SCHILY.acl.access': 'user::rw-,group::r--,other::r--,mask::r--,' + ','.join('user:%d:r--' " \
    "% n for n in range(" #users "))}"
    forge_tar("REGTYPE", ACL_OF(507));
    sh("mkbtreefs --from a.tar img; btreefsctl export img - | mkbtreefs --from - copy");
    forge_tar("REGTYPE", ACL_OF(508));
    sh_refused(1, "a: its ACL has over 511 entries", "mkbtreefs --from a.tar new");
}

Test(attributes, an_acl_without_a_mask_gets_one)
{
    forge_tar("REGTYPE", "{'SCHILY.acl.access': 'user::rw-,user:7:rwx,group::r--,other::---'}");
    sh_prints("user::rw- user:7:rwx group::r-- mask::rwx other::---",
              "mkbtreefs --from a.tar img; btreefsctl export img out; getfacl -cn out/a | xargs");
}

Test(attributes, a_percent_sign_in_a_name_is_decoded_once)
{
    sh("mkdir src; touch src/a; for name in a%%41 b%%20 c%%2520 'd e=%%'; do setfattr -n "
       "\"user.$name\" -v 1 src/a; done\n"
       "touch -d @0 src src/a");
    foreach (archiver, "bsdtar --xattrs", "tar --xattrs")
        sh("%s -C src -cf - . | mkbtreefs -f --from - img; holds img src", archiver);
    forge_tar("REGTYPE", "{'SCHILY.xattr.user.a%41': '1'}");
    sh_prints("user.a%41=1", "mkbtreefs -f --from a.tar img; " EXPORTED);
}

Test(attributes, a_tar_gets_no_more_of_them_than_can_be_read_back)
{
    sh("echo text >a; tar -c a | mkbtreefs --from - img");
    for (char name[] = "user.a"; name[5] <= 'q'; name[5]++)
        plant(name, MAX_XATTR_VALUE);
    const struct outcome *export = sh_try("btreefsctl export img a.tar");
    cr_assert(export->status == 1 &&
                  strstr(export->err, "a: leaving out the attribute user.q: tar holds 1 MiB"),
              "%s", export->err);
    sh_prints("text\ntext", "tar -xOf a.tar ./a; mkbtreefs --from a.tar copy; btreefsctl cat copy "
                            "a; grep -qa xattr.user.a= a.tar");
}
