/* The portable archive, unpacked into the home directory of a root that holds nothing else. What
 * its programs make is compared with what the ordinary ones make, outside. */
#include "tests/support/shell.h"

/* The test's own directory is that root, and `./inside PROGRAM ...` runs a program there. */
static void enter(void)
{
    scratch_enter();
    sh("is_root || unshare -r true || skip_test 'needs root or user namespaces'\n"
       "mkdir home; tar -xf \"$BTREEFS_PORTABLE\" -C home --strip-components 1\n"
       "echo \"TMPDIR=/home exec unshare $(is_root || echo -r) -R .\" '/home/bin/\"$@\"' >inside\n"
       "chmod +x inside");
}

TestSuite(empty_root, .init = enter, .fini = scratch_leave);

Test(empty_root, an_image_is_packed_checked_and_unpacked)
{
    sh("plain_tree src; odd_names src/names\n"
       "./inside mkbtreefs --compress zstd --from src img\n"
       "./inside btreefsck img\n"
       "./inside btreefsctl export img out\n"
       "same_tree src out");
}

Test(empty_root, an_image_is_mounted_with_only_proc_and_two_devices)
{
    skip_unless_root();
    sh("skip_unless_fuse; mkdir dev proc mnt; cp -a /dev/{null,fuse} dev; mount -t proc proc proc\n"
       "plain_tree src; mkbtreefs img\n"
       "./inside btreefs img mnt; cp -a src/. mnt\n"
       "./inside btreefsctl umount mnt; holds img src");
}

Test(empty_root, every_kind_of_archive_is_read_as_by_the_ordinary_programs)
{
    sh("plain_tree src; mkdir src/Müller; echo 表 >src/Müller/表🌳; echo é >src/$'e\\xcc\\x81'\n"
       "for kind in tar.{gz,bz2,xz,zst,lz4} pax zip 7z xar iso cpio; do\n"
       "    LC_ALL=C.UTF-8 bsdtar -caf a.$kind -C src .\n"
       "done");
    foreach (archive, "a.tar.gz", "a.tar.bz2", "a.tar.xz", "a.tar.zst", "a.tar.lz4", "a.pax",
             "a.zip", "a.7z", "a.xar", "a.iso", "a.cpio") {
        sh("export SOURCE_DATE_EPOCH=1600000000\n"
           "options='-f --owner 1:1 --uuid 00000000-0000-0000-0000-000000000001 --from %s'\n"
           "mkbtreefs $options expected; ./inside mkbtreefs $options img; cmp expected img",
           archive);
        sh_prints("表", "btreefsctl cat img Müller/表🌳");
    }
}

Test(empty_root, archives_are_written_as_by_the_ordinary_programs)
{
    sh("plain_tree src; odd_names src; mkbtreefs --from src img");
    foreach (kind, "tar", "tar.gz", "tar.xz", "tar.zst", "zip", "cpio")
        sh("kind=%s; export TZ=UTC0; btreefsctl export img expected.$kind\n"
           "./inside btreefsctl export img a.$kind; cmp expected.$kind a.$kind",
           kind);
}

/* Makes a.zip, with one file whose name is written in that encoding. */
static void zip_name(const char *name, const char *encoding)
{
    sh("rm -rf src a.zip; mkdir src; cd src\n"
       "touch \"$(echo '%s' | iconv -f UTF-8 -t %s)\"; zip -qr ../a.zip .",
       name, encoding);
}

Test(empty_root, names_in_the_code_pages_of_windows_are_decoded)
{
    static const struct {
        const char *option, *name;
    } cases[] = {{"CP437", "Müller"}, {"cp850", "Øre"},      {"IBM852", "Łódź"},
                 {"CP866", "Привет"}, {"CP932", "表ｱ①"},     {"GBK", "文件"},
                 {"GB18030", "文件"}, {"CP949", "똠방각하"}, {"BIG5", "許功蓋"},
                 {"EUC-JP", "丂表"},  {"latin1", "café"},    {"windows-1252", "€"},
                 {"UTF-8", "é表🌳"}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        zip_name(cases[i].name, cases[i].option);
        sh_prints(cases[i].name,
                  "./inside mkbtreefs -f --encoding %s --from a.zip img; btreefsctl ls img",
                  cases[i].option);
    }
}

Test(empty_root, what_its_tables_cannot_decode_is_refused)
{
    zip_name("表", "ISO-2022-JP");
    sh_refused(2, "--encoding", "./inside mkbtreefs --encoding ISO-2022-JP --from a.zip img");
    zip_name("🌳", "GB18030");
    foreach (encoding, "GB18030", "ASCII", "UTF-8")
        sh_refused(1, "encoding", "./inside mkbtreefs --encoding %s --from a.zip img", encoding);
}

/* Makes a.tar, with an ACL that has these two by name only, as GNU tar writes it. */
static void tar_acl(const char *user, const char *group)
{
    sh("touch file; tar -cf a.tar --format pax file --pax-option 'SCHILY.acl.access:="
       "user::rw-\nuser:%s:r--\ngroup::r--\ngroup:%s:r--\nmask::r--\nother::---'",
       user, group);
}

Test(empty_root, accounts_come_from_etc_and_then_from_getent)
{
    const char *named = "rm -rf out; btreefsctl export img out; getfacl -cn out/file | grep :[0-9]";
    sh("mkdir etc; echo ann:x:11:1::/: >etc/passwd; echo lab:x:22: >etc/group");
    tar_acl("ann", "lab");
    sh_prints("user:11:r--\ngroup:22:r--", "./inside mkbtreefs --from a.tar img; %s", named);

    tar_acl("far", "away");
    sh_refused(1, "'far', who is unknown", "./inside mkbtreefs -f --from a.tar img");
    sh("mkdir site; cat >site/getent <<'END'; chmod +x site/getent\n"
       "#!/bin/sh\n"
       "case $* in *'passwd far') echo far:x:33:1::/: ;; *'group away') echo away:x:44: ;; esac\n"
       "END");
    sh_prints("user:33:r--\ngroup:44:r--", "PATH=site home/bin/mkbtreefs -f --from a.tar img; %s",
              named);
}

Test(empty_root, system_calls_newer_than_linux_3_10_may_be_missing)
{
    skip_unless_root(); /* fusermount3 is not setuid when it is traced */
    sh("skip_unless_fuse; plain_tree src; mkdir mnt; PATH=$PWD/home/bin:$PATH\n"
       "calls='?clone3,?close_range,?copy_file_range,?faccessat2,?getrandom,?memfd_create,"
       "?openat2,?pidfd_open,?preadv2,?pwritev2,?renameat2,?rseq,?statx'\n"
       "strace -f -o /dev/null -e \"trace=$calls\" -e \"inject=$calls:error=ENOSYS\" bash -ec '\n"
       "    mkbtreefs --from src img; btreefs img mnt; mv mnt/tiny mnt/moved; btreefsctl umount "
       "mnt\n"
       "    btreefsctl compact img; btreefsck img; btreefsctl export img out'\n"
       "cmp src/tiny out/moved; diff -r src/docs out/docs");
}

Test(empty_root, the_licences_and_the_source_to_link_anew_come_along)
{
    foreach (library, "glibc", "fuse3", "libarchive", "libzstd", "xxhash", "libsodium", "nettle",
             "libxml2", "zlib", "xz-utils", "bzip2", "lz4", "util-linux")
        sh("cd home/share/doc/btreefs; grep -i copyright licences/%s; grep ' %s=' NOTICE", library,
           library);
    sh("cd home/share/doc/btreefs; test -s licences/common/LGPL-2.1; test -s "
       "licences/common/LGPL-3\n"
       "tar -xf source.tar.gz; env -i PATH=\"$PATH\" make -n -C btreefs portable-programs "
       ">commands\n"
       "[ $(grep -c -e -static-pie commands) = 4 ]");
}
