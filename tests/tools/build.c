/* The build itself: make deps, rebuilding, and the list of tests left out. */
#include "tests/support/shell.h"

#define MAKE "env -i PATH=\"$PWD/mock:$PATH\" make -s -C \"$BTREEFS_SOURCE\" BUILD=\"$PWD/build\" "
#define ONLY_MODULES "PKG_CONFIG_LIBDIR=\"$PWD/modules\" "

/* Nothing can be installed, and the libraries are only those that "modules" describes. */
static void enter(void)
{
    scratch_enter();
    sh("mkdir mock modules; ln -s /bin/false mock/sudo; ln -s /bin/false mock/apt-get\n"
       "ln -s /bin/true mock/fusermount3\n"
       "for name in fuse3 libarchive libxxhash libsodium libzstd uuid zlib; do\n"
       "    printf 'Name: a\\nDescription: a\\nVersion: 9\\n' >modules/$name.pc\n"
       "done");
}

TestSuite(build, .init = enter, .fini = scratch_leave);

Test(build, deps_accepts_libraries_from_anywhere)
{
    sh_prints("Nothing is missing.", MAKE ONLY_MODULES "deps 2>&1");
}

Test(build, deps_names_the_packages_of_what_is_absent_or_too_old)
{
    sh("rm modules/libsodium.pc; sed -i s/9/3.2/ modules/fuse3.pc");
    const struct outcome *outcome = sh_try(MAKE ONLY_MODULES "deps all");
    cr_assert_eq(outcome->status, 2);
    foreach (line, "fuse3>=3.3", "apt-get install libfuse3-dev libsodium-dev\n",
             "dnf install fuse3-devel libsodium-devel\n",
             "conda install -c conda-forge libfuse3 libsodium\n")
        cr_assert(strstr(outcome->err, line), "no '%s' in:\n%s", line, outcome->err);
    sh("[ ! -e build ]");
}

Test(build, deps_installs_what_is_missing_where_it_may)
{
    sh("mv modules/uuid.pc .; rm mock/{sudo,apt-get}\n"
       "echo '[ $1 = -n ] || exec \"$@\"' >mock/sudo\n"
       "echo \"[ \\$1 = update ] || { echo \\$* >$PWD/asked; mv $PWD/uuid.pc $PWD/modules; }\" "
       ">mock/apt-get; chmod +x mock/{sudo,apt-get}");
    sh_prints("Installing: uuid-dev\nNothing is missing.", MAKE ONLY_MODULES "deps 2>&1");
    sh("grep -x 'install .* uuid-dev' asked");
}

Test(build, other_flags_or_another_compiler_rebuild)
{
    const char *object = "\"$PWD/build/obj/fs/base/bits.o\"";
    foreach (setting, "", "CFLAGS=\"-O1 -DA='b c'\"", "CC='env cc'", "LDFLAGS=-s", "") {
        sh_prints("  CC    fs/base/bits.c", MAKE "%s %s", setting, object);
        sh_prints("", MAKE "%s %s", setting, object);
    }
}

Test(build, tests_left_out_are_summed_up_by_reason)
{
    sh("printf 'Left out: %%s\\n' 'b/one needs root' 'a/two needs jq' 'b/three needs root' "
       "'a/four needs root' >list");
    sh_prints("Left out: 4 tests. list names each.\n  needs jq: a (1)\n  needs root: a (1), b (2)",
              "\"$BTREEFS_SOURCE\"/scripts/left-out.sh list | sed -n 1,3p");
}
