/* Zips as other programs write them. */
#include "tests/support/shell.h"
#include "tests/tools/archives.h"

#include <stdio.h>

SCRATCH_SUITE(zip);

/* Imports without a word, and prints the file "a". */
#define READ_A "mkbtreefs -f --from a.zip img 2>&1; btreefsctl cat img a"

/* Runs Python with the bytes of a.zip in `data`, and writes them back. */
static void edit(const char *statements)
{
    sh("python3 - <<'END'\n"
       "data = bytearray(open('a.zip', 'rb').read())\n%s\nopen('a.zip', 'wb').write(data)\nEND",
       statements);
}

Test(zip, a_comment_may_have_any_length_and_contents)
{
    foreach (comment, "b'x' * 16400", "b'x' * 65535", "b'PK\\5\\6' * 9", "b'PK\\5\\6' + bytes(18)")
        sh_prints("1",
                  "python3 - <<'END'\nimport zipfile\n"
                  "with zipfile.ZipFile('a.zip', 'w') as z: z.writestr('a', '1'); z.comment = "
                  "%s\nEND\n" READ_A,
                  comment);
}

Test(zip, a_zip64_may_count_no_disks)
{
    sh("echo 1 >a; zip -q -fz a.zip a");
    edit("data[data.rfind(b'PK\\6\\7') + 16] = 0");
    sh_prints("1", READ_A);
}

Test(zip, a_directory_that_contradicts_a_members_own_header_is_damage)
{
    foreach (damage, "data[at + 46] = ord('a')", "data[at + 16:at + 28] = bytes(12)") {
        char statements[128];
        snprintf(statements, sizeof statements, "at = data.rfind(b'PK\\1\\2'); %s", damage);
        sh("echo 1 >a; echo 2 >b; rm -f a.zip; zip -q a.zip a b");
        edit(statements);
        sh_refused(1, "its two headers disagree", "mkbtreefs --from a.zip img");
    }
}

Test(zip, an_empty_member_may_be_compressed)
{
    sh_prints("", "python3 - <<'END'\nimport zipfile\n"
                  "with zipfile.ZipFile('a.zip', 'w', zipfile.ZIP_LZMA) as z: z.writestr('a', '')\n"
                  "END\n" READ_A);
}

Test(zip, a_program_may_stand_before_it)
{
    foreach (options, "", "-fz") {
        sh_refused(0, "ignoring the 10 bytes before the zip",
                   "echo 1 >a; rm -f a.zip; zip -q %s a.zip a; echo '#!/bin/sh' | cat - a.zip | "
                   "mkbtreefs -f --from - img",
                   options);
        sh_prints("1", "btreefsctl cat img a");
    }
}

Test(zip, one_in_the_midst_of_other_data_is_not_taken_for_the_source)
{
    sh_refused(1, "not a directory or a known kind of archive",
               "seq 9000 >a; zip -q a.zip a; cat a a.zip a >other; mkbtreefs --from other img");
}

Test(zip, every_method_is_read)
{
    sh("mkdir -p src/dir; seq 60000 >src/dir/long; touch src/empty; echo 1 >src/a; ln -s a "
       "src/link");
    foreach (method, "Copy", "Deflate", "Deflate64", "BZip2", "LZMA", "PPMd", "XZ")
        foreach (source, "a.zip", "<(cat a.zip)")
            sh("rm -rf a.zip out; (cd src; 7z a -bso0 -snl -mm=%s ../a.zip .)\n"
               "mkbtreefs -f --from %s img; btreefsctl export img out; diff -r --no-dereference "
               "src out",
               method, source);
}

Test(zip, deflate64_is_read_by_unzip_too_and_without_a_program_the_way_out_is_named)
{
    sh("seq 20000 | tee a >b; echo last >c; 7z a -bso0 -mm=Deflate64 a.zip a b c\n"
       "mkdir path; ln -s \"$(type -P mkbtreefs)\" path");
    sh_refused(1,
               "a: is compressed with method 9 (Deflate64), which needs a program; install 7-Zip",
               "PATH=$PWD/path mkbtreefs --from a.zip img");
    sh_prints(
        "b\nc",
        "ln -s \"$(type -P unzip)\" path; PATH=$PWD/path mkbtreefs --exclude a --from a.zip img\n"
        "btreefsctl cat img b | cmp - b; btreefsctl ls img");
    sh_refused(1, "a: its data is damaged",
               "printf XXXX | poke a.zip 5000; mkbtreefs --from a.zip new");
}

Test(zip, offsets_may_wrap_around_at_4_gib)
{
    forge_windows_zip(
        "a.zip", (struct zip_member[]){
                     {"first", "0", false}, {"big", forge_4_gib, false}, {"a", "1", false}, {0}});
    sh_prints("1", "mkbtreefs --exclude big --from a.zip img; btreefsctl cat img a");
}

Test(zip, the_size_of_a_deflated_member_may_wrap_around_at_4_gib)
{
    forge_windows_zip("a.zip", (struct zip_member[]){{"big", forge_4_gib, false}, {0}});
    sh("python3 - <<'END'\n"
       "import struct, zlib\n"
       "deflate = zlib.compressobj(9, 8, -15)\n"
       "body = (deflate.compress(bytes(1 << 22)) + deflate.flush(zlib.Z_FULL_FLUSH)) * 1024 + "
       "deflate.flush()\n"
       "with open('a.zip', 'rb') as old:\n"
       "    local = bytearray(old.read(33)); old.seek(1 << 32, 1); rest = bytearray(old.read())\n"
       "local[8] = rest[10] = 8\n"
       "local[18:22] = rest[20:24] = struct.pack('<I', len(body))\n"
       "rest[-6:-2] = struct.pack('<I', len(local + body))\n"
       "open('a.zip', 'wb').write(local + body + rest)\n"
       "END\n"
       "SOURCE_DATE_EPOCH=0 mkbtreefs --uuid 00000000-0000-0000-0000-000000000001 --from a.zip "
       "img");
    sh_prints("4294967296", "btreefsctl ls -l img | awk '{ print $5 }'");
}

Test(zip, a_directory_that_does_not_add_up_is_refused)
{
    static const char *const cases[][2] = {
        {"data[-12] = data[-14] = 3", "truncated or damaged"},
        {"data[data.rfind(b'PK\\1\\2')] = 0", "truncated or damaged"},
        {"data[data.rfind(b'PK\\1\\2') + 42] = 0", "its members overlap"},
        {"data[data.rfind(b'PK\\1\\2') + 24] = 9", "b: its data is damaged"}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        forge_windows_zip("a.zip",
                          (struct zip_member[]){{"a", "1", false}, {"b", "2", false}, {0}});
        edit(cases[i][0]);
        sh_refused(1, cases[i][1], "mkbtreefs --from a.zip img");
    }
}

Test(zip, one_that_is_cut_after_a_member_that_is_a_zip_does_not_pass_for_that)
{
    sh("touch a; zip -q inner.zip a; zip -q0 a.zip inner.zip");
    edit("del data[data.rfind(b'PK\\1\\2'):]");
    sh_refused(1, "a zip whose directory is missing", "mkbtreefs --from a.zip img");
}

Test(zip, times_before_1970_and_after_2038_are_kept)
{
    sh_prints(
        "1969-12-31T00:00:00Z\n2065-01-24T05:20:00Z",
        "touch -d @-86400 a; touch -d @3000000000 b; zip -q a.zip a b; mkbtreefs --from a.zip img\n"
        "btreefsctl ls -l img | awk '{ print $6 }'");
}
