/* Sources as people really have them. */
#include "tests/support/shell.h"
#include "tests/tools/archives.h"

SCRATCH_SUITE(real_input);

#define LOCALES "C", "C.UTF-8", "xx_XX.missing"

Test(real_input, names_keep_their_bytes_under_any_locale)
{
    sh("odd_names src; tar -C src -cf gnu.tar .; tar -C src --format=pax -cf pax.tar .\n"
       "(cd src; find . -print0 | cpio --quiet -0o -H newc) >src.cpio");
    foreach (locale, LOCALES)
        foreach (source, "src", "gnu.tar", "pax.tar", "src.cpio")
            sh("LC_ALL=%s mkbtreefs -f --from %s img; holds img src", locale, source);
}

Test(real_input, exported_names_keep_their_bytes_under_any_locale)
{
    sh("odd_names src/top; mkbtreefs --from src img");
    foreach (locale, LOCALES)
        foreach (suffix, "tar", "cpio", "zip")
            sh("rm -rf out*; LC_ALL=%s btreefsctl export img out.%s\n"
               "mkbtreefs -f --from out.%s copy; btreefsctl export copy out top\n"
               "same_tree src/top out",
               locale, suffix, suffix);
}

Test(real_input, prefixes_and_doubled_slashes_are_dropped)
{
    sh("echo text >file; ln file link");
    foreach (prefix, "./a/", "/a/", "//a//", "././a/./") {
        sh("tar -P --transform 's,^,%s,' -c file link | mkbtreefs -f --from - img", prefix);
        sh_prints("a\na/file\na/link", "btreefsctl ls -R img");
        sh_prints("text", "btreefsctl cat img a/link");
    }
}

Test(real_input, missing_parents_are_made_and_late_ones_get_their_attributes)
{
    sh("mkdir -p a/b/c; touch a/b/c/file; chmod 700 a/b; chown 7:8 a/b; touch -d @0 a/b\n"
       "tar --no-recursion -c a/b/c/file a/b | SOURCE_DATE_EPOCH=60 mkbtreefs --from - img");
    sh_prints("drwxr-xr-x 0 1970-01-01T00:01:00Z a\n"
              "drwx------ 7 1970-01-01T00:00:00Z a/b\n"
              "drwxr-xr-x 0 1970-01-01T00:01:00Z a/b/c\n"
              "-rw-r--r-- 0 1970-01-01T00:01:00Z a/b/c/file",
              "btreefsctl ls -lR img | awk '{ print $1, $3, $6, $7 }'");
}

Test(real_input, a_later_entry_replaces_an_earlier_one_of_any_kind)
{
    sh("mkdir -p old/{was-dir,dir} new/{was-file,was-link,dir}\n"
       "seq 90000 >old/file; ln old/file old/kept; touch old/was-file old/dir/a\n"
       "ln -s dir old/was-link; setfattr -n user.old old/file\n"
       "echo new >new/file; touch new/was-dir new/was-link/b new/dir/c\n"
       "full_tar -C old -cf both.tar .; full_tar -C new -rf both.tar .\n"
       "mkbtreefs --from both.tar one; mkbtreefs --from old two; btreefsctl import two new\n"
       "cp -a old/kept new; cp -a old/dir/a new/dir; touch -r old/kept new/kept");
    foreach (image, "one", "two")
        sh("btreefsck %s; rm -rf out; btreefsctl export %s out\n"
           "find new out -exec touch -d @0 {} +; same_tree new out",
           image, image);
}

Test(real_input, a_directory_that_comes_again_loses_its_acls_and_keeps_its_xattrs)
{
    sh("mkdir -p old/dir new/dir; setfacl -m u:4321:rwx,d:u:4321:rwx old/dir\n"
       "setfattr -n user.old old/dir; setfattr -n user.new new/dir\n"
       "mkbtreefs --from old img; btreefsctl import img new\n"
       "setfattr -n user.old new/dir; holds img new");
}

Test(real_input, a_file_never_replaces_a_directory_that_holds_something)
{
    sh("mkdir -p old/name new; touch old/name/precious new/name; mkbtreefs --from old img");
    sh_refused(1, "name: would replace a directory that is not empty", "btreefsctl import img new");
    sh("holds img old");
}

Test(real_input, a_zip_from_windows_gets_directories_and_usual_modes)
{
    forge_windows_zip("win.zip", (struct zip_member[]){{"Docs\\Sub\\a.txt", "one\r\n", false},
                                                       {"Docs\\Empty\\", "", false},
                                                       {"Docs/b.txt", "two", false},
                                                       {"Docs\\\xe6\x97\xa5.txt", "three", true},
                                                       {0}});
    foreach (locale, LOCALES) {
        sh("TZ=XXX-2 LC_ALL=%s mkbtreefs -f --from win.zip img", locale);
        sh_prints("drwxr-xr-x Docs\n"
                  "drwxr-xr-x Docs/Empty\n"
                  "drwxr-xr-x Docs/Sub\n"
                  "-rw-r--r-- Docs/Sub/a.txt\n"
                  "-rw-r--r-- Docs/b.txt\n"
                  "-rw-r--r-- Docs/\xe6\x97\xa5.txt",
                  "btreefsctl ls -lR img | awk '{ print $1, $7 }'");
        sh_prints("one\r", "btreefsctl cat img Docs/Sub/a.txt");
        sh("btreefsctl ls -l img Docs/b.txt | grep 2020-01-02T01:04:06Z");
    }
}

Test(real_input, names_in_a_zip_from_windows_are_decoded_from_its_code_page)
{
    forge_windows_zip(
        "west.zip",
        (struct zip_member[]){{"M\x81ller\\caf\x82", "", false}, {"\x82t\x82", "", false}, {0}});
    /* In the first, the second byte of the character is a backslash's. The other looks like UTF-8.
     */
    forge_windows_zip("japan.zip", (struct zip_member[]){{"\x95\x5c\\a", "", false},
                                                         {"\xc3\xa9", "", false},
                                                         {"\xc3\xbc", "", true},
                                                         {0}});
    foreach (locale, LOCALES) {
        sh_refused(0, "as CP437; if they look wrong, give --encoding",
                   "LC_ALL=%s mkbtreefs -f --from west.zip img", locale);
        sh_prints("Müller\nMüller/café\nété", "btreefsctl ls -R img");
        sh_prints("", "LC_ALL=%s mkbtreefs -f --encoding CP932 --from japan.zip img 2>&1", locale);
        sh_prints("ü\n表\n表/a\nﾃｩ", "btreefsctl ls -R img");
    }
    sh_prints("ВtВ", "btreefsctl import --encoding CP866 img - new <west.zip\n"
                     "btreefsctl ls img new | tail -n 1");
    sh_refused(1, "is not in the encoding", "btreefsctl import --encoding ASCII img west.zip");
    sh_refused(2, "--encoding: 'klingon'", "btreefsctl import --encoding klingon img west.zip");
}

Test(real_input, a_zip_without_owners_belongs_to_the_caller)
{
    forge_windows_zip("win.zip", (struct zip_member[]){{"a/b", "", false}, {0}});
    sh_prints("65534:65534", "chmod 777 .; as_user mkbtreefs --from win.zip img\n"
                             "btreefsctl ls -lR img | awk '{ print $3 \":\" $4 }' | uniq");
}

Test(real_input, data_beyond_4_gib_lands_at_its_offset)
{
    sh("mkdir src; echo start >src/big; seq 50000 | poke src/big $((2**32 - 100000))\n"
       "seq 50000 | poke src/big $((9 * 2**30))");
    foreach (make, "mkbtreefs -f --from src img", "tar -C src -Sc . | mkbtreefs -f --from - img")
        sh("%s; rm -rf out; btreefsctl export img out; btreefsck img\n"
           "cmp -n 100000 src/big out/big; cmp -i $((2**32 - 200000)) -n 500000 src/big out/big\n"
           "cmp -i $((9 * 2**30 - 5000)) src/big out/big",
           make);
}

Test(real_input, an_image_inside_its_own_source_is_skipped)
{
    sh("mkdir src; seq 50000 >src/file");
    foreach (command, "mkbtreefs --from src src/img", "mkbtreefs -f --from src src/img",
             "btreefsctl import src/img src")
        sh_prints("file", "%s; btreefsctl ls src/img", command);
    sh_refused(1, "cannot be its own source", "btreefsctl import src/img src/img");
    sh_refused(1, "cannot be its own source", "mkbtreefs -f --from src/img src/img");
}

Test(real_input, empty_sources_give_an_empty_image)
{
    sh("mkdir dir; tar -cf empty.tar -T /dev/null; gzip -k empty.tar; cpio --quiet -o >empty.cpio");
    forge_windows_zip("empty.zip", (struct zip_member[]){{0}});
    foreach (source, "dir", "empty.tar", "empty.tar.gz", "empty.cpio", "empty.zip")
        sh_prints("", "mkbtreefs -f --from %s img; btreefsctl ls img", source);
}

Test(real_input, padding_after_a_compressed_archive_is_ignored)
{
    sh("plain_tree src");
    foreach (compress, "gzip", "bzip2", "xz -0")
        sh("tar -C src -c . | %s >packed; truncate -s +10240 packed\n"
           "mkbtreefs -f --from packed img; holds img src",
           compress);
}

Test(real_input, a_second_archive_behind_the_first_draws_a_warning)
{
    sh("touch a b");
    foreach (both, "tar -c a; tar -c b", "tar -cz a; tar -cz b",
             "echo a | cpio --quiet -o -H newc; echo b | cpio --quiet -o -H newc | gzip")
        foreach (source, "both", "<(cat both)") {
            sh_refused(0, "ignoring what follows the end of the archive",
                       "(%s) >both; mkbtreefs -f --from %s img", both, source);
            sh_prints("a", "btreefsctl ls img");
        }
    foreach (one, "tar -c a", "tar -cz a", "echo a | cpio --quiet -o -H newc")
        sh_prints(
            "", "%s >one; mkbtreefs -f --from one img 2>&1; cat one | btreefsctl import img - 2>&1",
            one);
}

Test(real_input, the_writer_of_a_pipe_is_never_cut_off)
{
    sh("mkdir src; tar -C src --blocking-factor=4096 -c . | mkbtreefs --from - img\n"
       "btreefsctl import img <(tar -c src)");
    sh_prints("src", "btreefsctl ls img");
}
