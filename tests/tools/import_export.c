/* The options of import and export, and what they do without root. */
#include "tests/support/shell.h"

#include <sys/stat.h>

SCRATCH_SUITE(import_export);

Test(import_export, owner_overrides_every_owner)
{
    skip_unless_root();
    sh("unix_tree src; tar -C src -cf a.tar docs/page; mkbtreefs --owner 11:22 --from src img\n"
       "btreefsctl import --owner 11:22 img a.tar new/place; btreefsctl export img out");
    sh_prints("11:22", "find out -printf '%%U:%%G\\n' | sort -u");
    foreach (owner, "11", "11:", ":22", "a:b", "-1:0", "4294967295:0")
        sh_refused(2, "is not UID:GID", "btreefsctl import --owner=%s img src", owner);
}

Test(import_export, a_path_chooses_the_directory_to_fill_and_to_export)
{
    sh("unix_tree src; mkbtreefs img; btreefsctl import img src /a/b/\n"
       "btreefsctl export img out a/b; same_tree src out\n"
       "btreefsctl import img src/docs a/b/empty; btreefsctl ls img a/b/empty/old/chunks");
    sh_refused(1, "a/b/tiny/c: Not a directory", "btreefsctl import img src a/b/tiny/c");
    sh_refused(1, "nowhere: No such file", "btreefsctl export img other nowhere");
    sh("[ ! -e other ]");
}

Test(import_export, import_compresses_as_the_image_says)
{
    sh("mkdir text noise; repeat 'a line of text ' 30000 >text/a\n"
       "head -c 400K /dev/urandom >noise/a; mkbtreefs --compress zstd img; cp img raw\n"
       "btreefsctl import img text; btreefsctl import raw noise");
    cr_assert_lt(sh_number("field img stored_bytes"), 10000);
    cr_assert_eq(sh_number("field raw stored_bytes"), 400 * 1024);
}

Test(import_export, one_file_is_exported_under_its_name)
{
    sh("unix_tree src; mkbtreefs --from src img; btreefsctl export img . docs/page\n"
       "cmp page src/docs/page");
    sh_prints("./page", "btreefsctl export img - /docs/page | tar -t");
    sh_refused(1, "page: File exists", "echo mine >page; btreefsctl export img . docs/page");
    sh_prints("mine", "cat page");
}

Test(import_export, export_overwrites_nothing)
{
    sh("mkbtreefs img; mkdir full; touch full/file a.tar");
    sh_refused(1, "full: is not empty", "btreefsctl export img full");
    sh_refused(1, "a.tar: exists", "btreefsctl export img a.tar");
    sh_refused(1, "img: Not a directory", "btreefsctl export img img");
    sh_refused(1, "No such file", "btreefsctl export img missing/a.tar");
}

Test(import_export, an_archive_that_export_cannot_write_does_not_become_a_directory)
{
    sh("mkbtreefs img");
    foreach (name, "a.7z", "a.tar.lz", "a.gz", "a.tar.zstd", "a.ISO")
        sh_refused(1, "cannot write that kind of archive", "btreefsctl export img %s", name);
    sh("mkdir b.7z; btreefsctl export img b.7z; btreefsctl export img a.7z/; [ -d a.7z ]");
}

Test(import_export, a_failed_export_leaves_no_archive)
{
    sh("plain_tree src; mkbtreefs --from src img; mkdir work");
    sh_refused(1, "a.tar: File too large", "ulimit -f 100; btreefsctl export img work/a.tar");
    sh_refused(1, "standard output: No space left", "btreefsctl export img - >/dev/full");
    sh_prints("", "killed_at write 2 btreefsctl export img work/a.tar; ls -A work");
}

Test(import_export, a_damaged_file_is_named_and_left_out_and_the_rest_exported)
{
    sh("plain_tree src; mkbtreefs --from src img; spoil img 54321\n"
       "rm src/docs/old/chunks; touch -d @1500000000 src/docs/old");
    foreach (dest, "out", "out.tar")
        sh_refused(1, "docs/old/chunks: the image is damaged", "btreefsctl export img %s", dest);
    sh("same_tree src out; mkdir untarred; tar -C untarred -xf out.tar; same_tree src untarred");
}

Test(import_export, what_a_format_cannot_hold_is_named)
{
    sh("mkdir src; mknod src/device c 1 3; truncate -s 20G src/huge; echo text >src/file\n"
       "mkbtreefs --from src img");
    const struct outcome *zip = sh_try("btreefsctl export img a.zip");
    cr_assert(zip->status == 1 && strstr(zip->err, "device: ") && strstr(zip->err, "huge: "), "%s",
              zip->err);
    sh_prints("file", "unzip -Z1 a.zip");
    sh_refused(1, "huge: ", "btreefsctl export img a.cpio");
    sh_prints(".\ndevice\nfile", "cpio --quiet -t <a.cpio");
}

Test(import_export, cpio_and_zip_get_the_nearest_time_and_no_more_rights_than_an_acl_gave)
{
    sh("mkdir src; touch -d @-1000 src/early; touch -d @5000000000 src/late\n"
       "setfacl -m g::r,u:7:rwx src/late; mkbtreefs --from src img");
    foreach (suffix, "cpio", "zip")
        sh_prints("-rw-r--r-- 1970-01-01T00:00:00Z\n-rw-r--r-- 2106-02-07T06:28:15Z",
                  "btreefsctl export img a.%s; mkbtreefs -f --from a.%s copy\n"
                  "btreefsctl ls -l copy | awk '{ print $1, $6 }'",
                  suffix, suffix);
}

Test(import_export, a_socket_is_kept_but_left_out_of_a_tar)
{
    sh("mkdir src");
    cr_assert_eq(mknod("src/socket", S_IFSOCK | 0644, 0), 0);
    sh("mkbtreefs --from src img; holds img src");
    sh_refused(0, "socket: a socket is left out", "btreefsctl export img a.tar");
    sh_prints("./", "tar -tf a.tar");
}

Test(import_export, odd_names_of_xattrs_pass_through_tar)
{
    sh("mkdir src; touch src/file; setfattr -n 'user.two words' -v 1 src/file\n"
       "setfattr -n $'user.caf\\xc3\\xa9' -v 2 src/file; setfattr -n user.%%20= -v 3 src/file\n"
       "full_tar -C src -c . | mkbtreefs --from - img\n"
       "btreefsctl export img - | mkbtreefs --from - copy; holds copy src");
}

Test(import_export, an_ordinary_user_packs_what_only_root_could_unpack)
{
    sh("chmod 777 .; full_tree src; rm src/same-fifo; full_tar -C src -cf a.tar .\n"
       "as_user mkbtreefs --from a.tar img; as_user btreefsctl snapshot create img first\n"
       "as_user btreefsctl resize img 1G; as_user btreefsctl compact img; as_user btreefsck img\n"
       "as_user btreefsctl export img b.tar; mkdir out; full_tar -C out -xpf b.tar\n"
       "same_tree src out");
}

Test(import_export, an_ordinary_user_gets_their_own_tree_back)
{
    sh("chmod 777 .; plain_tree src; ln src/docs/page src/link; setfattr -n user.a src/docs/page\n"
       "setfacl -m u:7:r src/docs/page; chown -hR 65534:65534 src; chmod 444 src/docs/page\n"
       "chmod 555 src/docs src; chmod 4755 src/tiny; as_user mkbtreefs --from src img\n"
       "as_user btreefsctl export img out; same_tree src out");
}

Test(import_export, an_ordinary_user_gets_no_setuid_file_and_is_told_of_devices)
{
    skip_unless_root();
    sh("chmod 777 .; unix_tree src; rm src/block; mkbtreefs --from src img");
    sh_refused(1, "character: Operation not permitted", "as_user btreefsctl export img out");
    sh_prints("755 65534", "stat -c '%%a %%u' out/tiny; cmp src/noise out/noise");
}

Test(import_export, an_image_that_cannot_be_written_can_be_read)
{
    sh("plain_tree src; mkbtreefs --from src img");
    foreach (command, "btreefsctl ls img", "btreefsctl info img", "btreefsctl export img -",
             "btreefsctl snapshot list img", "btreefsck img")
        sh("as_user %s", command);
    sh_refused(1, "img: Permission denied", "as_user btreefsctl import img src/empty");
}

#define ROOT_OF_IMAGE                                                                              \
    "rm -rf out; btreefsctl export img out; stat -c '%%u:%%g %%A' out; getfacl -cs out"

Test(import_export, an_ordinary_user_does_not_lose_the_root_of_an_image_to_its_source)
{
    sh("chmod 777 .; mkdir src; touch src/file; setfacl -m u:7:rx,d:u:7:rx src; chmod 555 src\n"
       "full_tar -C src -cf a.tar .; as_user mkbtreefs img");
    foreach (source, "src", "a.tar")
        sh_prints("65534:65534 drwxr-xr-x", "as_user btreefsctl import img %s; " ROOT_OF_IMAGE,
                  source);
    sh_prints(
        "0 file\n0 new",
        "as_user btreefsctl import img src new; btreefsctl ls -l img | awk '{ print $3, $7 }'");
    sh_prints(
        "65534:0 drwxr-x---",
        "mkdir -m 750 own; chown 65534 own; as_user btreefsctl import img own; " ROOT_OF_IMAGE);
    sh_prints("5:6 drwxr-x---", "as_user btreefsctl import --owner 5:6 img own; " ROOT_OF_IMAGE);
}

Test(import_export, a_plain_file_is_pointed_to_put)
{
    sh_refused(1, "btreefsctl put IMAGE FILE PATH",
               "mkbtreefs img; seq 9 >file; btreefsctl import img file");
}
