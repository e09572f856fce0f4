/* btreefsctl's resize and compact. */
#include "tests/support/shell.h"

SCRATCH_SUITE(resize_compact);

/* Makes work/img, in which 8 MB that are free again lie before the snapshot 'kept' of old and the
 * live tree new. */
static void make_gappy_image(void)
{
    sh("mkdir work ballast; head -c 8M /dev/urandom >ballast/tiny; full_tree old\n"
       "mkbtreefs --compress zstd --label mine --size 1G --from ballast work/img\n"
       "btreefsctl import work/img old; btreefsctl snapshot create work/img kept\n"
       "mkdir more; seq 9999 >more/added; head -c 200K /dev/urandom >more/noise\n"
       "echo marker | poke more/noise 5000; btreefsctl import work/img more\n"
       "btreefsctl export work/img new");
    cr_assert_gt(sh_number("stat -c %%s work/img"), 8 << 20);
}

static void assert_intact(void)
{
    sh("holds work/img new; holds work/img old --snapshot kept");
}

Test(resize_compact, resize_sets_and_removes_the_cap)
{
    sh("mkdir src; head -c 3M /dev/urandom >src/large; mkbtreefs img");
    sh_prints("2097152", "btreefsctl resize img 2M; field img cap_bytes");
    sh("fails btreefsctl import img src");
    sh_prints("2000000000000", "btreefsctl resize img 2TB; field img cap_bytes");
    sh_prints("null", "btreefsctl resize img none; field img cap_bytes");
    sh("btreefsctl import img src; holds img src");
    foreach (size, "big", "0", "100K", "65T", "''")
        sh_refused(2, "size", "btreefsctl resize img %s", size);
}

Test(resize_compact, resize_below_the_length_asks_for_compact_first)
{
    make_gappy_image();
    sh_refused(1, "run 'btreefsctl compact' first", "btreefsctl resize work/img 4M");
    sh_prints("1073741824", "field work/img cap_bytes");
    sh("btreefsctl compact work/img; btreefsctl resize work/img 4M");
    assert_intact();
}

Test(resize_compact, compact_shortens_the_file_and_keeps_everything)
{
    make_gappy_image();
    const char *facts = "btreefsctl info --json work/img | jq '.label, .uuid, .cap_bytes,"
                        " .compression'; btreefsctl snapshot list --json work/img |"
                        " jq 'map(del(.unique_bytes))';"
                        " stat -c '%a %u:%g' work/img; getfattr -d work/img";
    sh("chown 7:8 work/img; chmod 640 work/img; setfattr -n user.a work/img; ln -s work/img link\n"
       "(%s) >before; btreefsctl compact link; [ -L link ]; (%s) | diff before -",
       facts, facts);
    cr_assert_leq(sh_number("stat -c %%s work/img"),
                  sh_number("field work/img used_bytes") + (1 << 20));
    assert_intact();
    sh("btreefsctl snapshot delete work/img kept; btreefsctl import work/img more again\n"
       "btreefsck work/img");
}

Test(resize_compact, compact_killed_at_any_step_loses_nothing)
{
    make_gappy_image();
    sh("cp work/img before");
    foreach (step, "pwritev 1", "pwritev 5", "fdatasync 2", "fdatasync 3", "linkat 1")
        sh_prints("img",
                  "killed_at %s btreefsctl compact work/img; cmp before work/img; ls -A work",
                  step);
    sh("killed_at '?rename,?renameat,?renameat2' 1 btreefsctl compact work/img\n"
       "cmp before work/img; killed_at fsync 1 btreefsctl compact work/img");
    assert_intact();
}

Test(resize_compact, compact_flushes_the_copy_before_it_takes_the_name)
{
    make_gappy_image();
    sh_prints("pwritev\nfdatasync\nrename\nfsync",
              "strace -o calls -e 'trace=/^(pwrite|rename|f.*sync)' btreefsctl compact work/img\n"
              "grep -oE '^(pwritev|rename|f[a-z]*sync)' calls | uniq | tail -n 4");
}

Test(resize_compact, compact_refuses_what_it_cannot_do_safely)
{
    make_gappy_image();
    sh("cp work/img before");
    sh_refused(1, "no room for a copy", "ulimit -f 300; btreefsctl compact work/img");
    sh_refused(1, "has other hard links", "ln work/img other; btreefsctl compact work/img");
    sh_refused(1, "cannot create a file in its directory",
               "rm other; chmod 666 work/img; as_user btreefsctl compact work/img");
    sh("cmp before work/img; spoil work/img marker; cp work/img before");
    sh_refused(1, "is damaged, and was left unchanged", "btreefsctl compact work/img");
    sh_prints("img", "cmp before work/img; ls -A work");
}

Test(resize_compact, compact_does_not_take_an_image_from_its_owner)
{
    sh("chmod 777 .; mkbtreefs img; chown 7:8 img; chmod 666 img");
    sh_refused(1, "belongs to another user", "as_user btreefsctl compact img");
    sh_prints("7:8", "stat -c %%u:%%g img");
}

Test(resize_compact, compact_does_not_replace_a_file_that_has_taken_the_name_meanwhile)
{
    sh("mkbtreefs other; head -c 3M /dev/urandom >gap; mkbtreefs -f start\n"
       "btreefsctl put start gap gap; btreefsctl put start other last; btreefsctl rm start gap");
    foreach (change, "mv img old; cp other img", "mv img old; ln -s other img", "ln img old")
        sh("rm -f img old calls; cp start img\n"
           "strace -o calls -e trace=fchmod -e inject=fchmod:delay_exit=500000 \\\n"
           "    btreefsctl compact img 2>said &\n"
           "until grep -qs ^fchmod calls; do kill -0 $!; sleep 0.01; done\n"
           "%s; before=$(stat -c %%i img); fails wait $!; grep meanwhile said\n"
           "[ $(stat -c %%i img) = $before ]; btreefsck old",
           change);
}

Test(resize_compact, compact_keeps_known_damage_and_all_that_is_sound_beside_it)
{
    foreach (options, "--format 1", "--format 2") {
        sh("rm -rf t known; mkdir t; { seq 3000; echo precious; seq 3000; } >t/file; cp t/file "
           "t/copy\n"
           "mkbtreefs %s --from t known; btreefsctl snapshot create known old; spoil known "
           "precious\n"
           "btreefsck -y known >/dev/null || [ $? = 1 ]; btreefsck known | grep old | sort "
           ">before\n"
           "btreefsctl compact known; btreefsck known | grep old | sort | diff before -",
           options);
        sh_refused(1, "damaged", "btreefsctl cat --snapshot old known file");
    }
}
