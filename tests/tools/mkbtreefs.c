/* mkbtreefs's options and refusals. */
#include "tests/support/shell.h"

SCRATCH_SUITE(mkbtreefs);

Test(mkbtreefs, a_new_image_is_small_clean_and_the_callers)
{
    sh_prints("", "chmod 777 .; as_user mkbtreefs img 2>&1; btreefsck img >/dev/null");
    cr_assert_lt(sh_number("stat -c %%s img"), 2 << 20);
    sh_prints("755 65534:65534", "btreefsctl export img out; stat -c '%%a %%u:%%g' out");
    sh("mkbtreefs other; [ $(field img uuid) != $(field other uuid) ]");
}

Test(mkbtreefs, sizes_are_read_as_people_type_them)
{
    static const struct {
        const char *text;
        long long bytes;
    } sizes[] = {{"512M", 512LL << 20},  {"10g", 10LL << 30},    {"1.5GiB", 3LL << 29},
                 {"2TB", 2000000000000}, {"64 mib", 64LL << 20}, {"1048576", 1 << 20},
                 {".5G", 1 << 29},       {"64T", 64LL << 40}};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        cr_assert_eq(sh_number("mkbtreefs -f --size '%s' img; field img cap_bytes", sizes[i].text),
                     sizes[i].bytes, "%s", sizes[i].text);
        cr_assert_lt(sh_number("btreefsck img >&2; stat -c %%s img"), 2 << 20);
    }
}

Test(mkbtreefs, a_bad_value_names_its_option_and_makes_nothing)
{
    foreach (size, "", "big", "-1G", "1,5G", "10GG", "1e9")
        sh_refused(2, "is not a size like 512M", "mkbtreefs --size='%s' img", size);
    foreach (size, "0", "512", "1023K", "65T", "99999999999999999999")
        sh_refused(2, "1 MiB to 64 TiB", "mkbtreefs --size %s img", size);
    foreach (method, "gzip", "zstd:", "zstd:0", "zstd:20")
        sh_refused(2, "--compress: ", "mkbtreefs --compress %s img", method);
    foreach (keys, "2", "0", "many", "65536")
        sh_refused(2, "--max-keys: ", "mkbtreefs --max-keys %s img", keys);
    sh_refused(2, "--threads: ", "mkbtreefs --threads 0 img");
    sh_refused(2, "--uuid: ", "mkbtreefs --uuid 1234 img");
    sh_refused(2, "--label: ", "mkbtreefs --label $(repeat x 64) img");
    sh_refused(2, "--size needs a value", "mkbtreefs img --size");
    sh_refused(2, "SOURCE_DATE_EPOCH: ", "SOURCE_DATE_EPOCH=today mkbtreefs img");
    sh_refused(2, "more than one IMAGE", "mkbtreefs img 10G");
    sh_prints("", "ls -A");
}

Test(mkbtreefs, only_force_overwrites_a_file_that_holds_anything)
{
    sh("echo precious >text; chmod 600 text; mkbtreefs img; : >empty; mkbtreefs empty");
    sh_refused(1, "text: is not empty; use --force", "mkbtreefs text");
    sh_refused(1, "img: is not empty; use --force", "mkbtreefs img");
    sh_prints("precious", "cat text");
    sh_prints("600",
              "ln -s text link; mkbtreefs --force link; btreefsck text >&2; stat -c %%a text");
}

Test(mkbtreefs, what_cannot_be_an_image_is_refused)
{
    sh("mkdir dir; mkfifo fifo; mknod null c 1 3; tar -cf a.tar dir");
    sh_refused(1, "dir: is a directory", "mkbtreefs -f dir");
    sh_refused(1, "dir: is a directory", "mkbtreefs -f --from a.tar dir");
    sh_refused(1, "fifo: is not a regular file or a block device", "mkbtreefs -f fifo");
    sh_refused(1, "null: is not a regular file or a block device", "mkbtreefs -f null");
    sh_refused(1, "No such file", "mkbtreefs missing/img");
    sh_refused(1, "Permission denied", "as_user mkbtreefs img");
}

Test(mkbtreefs, an_image_in_use_is_never_overwritten)
{
    sh("mkbtreefs img; cp img before");
    sh_refused(1, "img: in use by another program", "flock -s img mkbtreefs --force img");
    sh("cmp before img");
}

Test(mkbtreefs, a_file_in_a_directory_that_cannot_be_written_is_filled_in_place)
{
    sh("plain_tree src; chmod -R a+rX src; touch img; chown 65534 img\n"
       "as_user mkbtreefs --from src img; holds img src");
}

Test(mkbtreefs, a_failed_run_never_costs_a_file_that_it_could_only_fill_in_place)
{
    sh("plain_tree src; tar -c src >a.tar; truncate -s 200000 a.tar\n"
       "mkbtreefs --from src img; touch empty; chown 65534 img empty");
    sh_refused(1, "cannot create a file in its directory", "as_user mkbtreefs -f --from a.tar img");
    sh("holds img src");
    sh_refused(1, "a.tar: ", "as_user mkbtreefs --from a.tar empty");
    sh("[ ! -s empty ]");
}

Test(mkbtreefs, a_block_device_holds_an_image)
{
    sh("plain_tree src; truncate -s 8M disk; loop_device disk\n"
       "refused() { fails \"${@:2}\" 2>said; grep \"$1\" said || ! cat said >&2; }\n"
       "refused 'has only 8.0 MiB' mkbtreefs --size 9M $device\n"
       "mkbtreefs --from src $device; holds $device src\n"
       "refused 'is not empty' mkbtreefs $device\n"
       "refused 'has only 8.0 MiB' mkbtreefs -f --size 9M $device; holds $device src\n"
       "refused 'has only 8.0 MiB' btreefsctl resize $device 9M\n"
       "refused 'is a block device' btreefsctl compact $device\n"
       "btreefsctl resize $device 4M; holds $device src\n"
       "mkbtreefs -f $device; [ $(field $device files) = 0 ]");
}
