/* --exclude, which gives the same tree from every kind of source. */
#include "tests/support/shell.h"

SCRATCH_SUITE(exclude);

#define PACK                                                                                       \
    "tar -C src --sort=name -cf a.tar .; (cd src; find . | sort | cpio --quiet -o -H newc "        \
    ">../a.cpio)\n"

Test(exclude, a_pattern_matches_from_any_name_on_unless_it_is_anchored)
{
    static const char *const cases[][2] = {{"'*.o'", "build build/x lib lib/a.c lib/build"},
                                           {"build", "lib lib/a.c lib/a.o"},
                                           {"/build", "lib lib/a.c lib/a.o lib/build"},
                                           {"./build", "lib lib/a.c lib/a.o lib/build"},
                                           {"build/", "lib lib/a.c lib/a.o lib/build"},
                                           {"'lib/*'", "build build/x lib"},
                                           {"'l*.[co]' --exclude x", "build lib lib/build"},
                                           {"uild", "build build/x lib lib/a.c lib/a.o lib/build"},
                                           {"'*'", ""}};
    sh("mkdir -p src/{build,lib}; touch src/build/x src/lib/{a.c,a.o,build}\n" PACK
       "cd src; zip -qr ../a.zip .");
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        foreach (source, "src", "a.zip", "<(cat a.tar)")
            sh_prints(cases[i][1],
                      "mkbtreefs -f --exclude %s --from %s img; btreefsctl ls -R img | xargs",
                      cases[i][0], source);
    sh_prints("to to/lib to/lib/a.c", "btreefsctl import --exclude build --exclude /lib/a.o img "
                                      "src to; btreefsctl ls -R img | xargs");
    foreach (pattern, "''", "/", "../a")
        sh_refused(2, "is not a pattern for paths within the source",
                   "btreefsctl import --exclude %s img src", pattern);
}

Test(exclude, a_file_keeps_its_data_whichever_of_its_names_is_left_out)
{
    sh("mkdir src; seq 50000 >src/a; ln src/a src/b; ln src/a src/c; echo other >src/d\n"
       "touch -d @0 src/* src\n" PACK);
    foreach (names, "a", "b", "c", "[ab]", "[ac]", "[abc]")
        foreach (source, "src", "a.tar", "a.cpio")
            sh("rm -rf rest; cp -a src rest; rm rest/%s; touch -d @0 rest\n"
               "mkbtreefs -f --exclude '%s' --from %s img; holds img rest",
               names, names, source);
    sh_refused(1, "b: is a hard link to a, which is excluded",
               "mkbtreefs --exclude a --from <(cat a.tar) new");
}

Test(exclude, what_is_left_out_need_not_be_readable)
{
    sh("chmod 777 .; mkdir -p src/closed; touch src/{open,secret}; chmod 0 src/{closed,secret}\n"
       "touch secret; zip -q -P word a.zip secret; zip -qj a.zip src/open");
    foreach (source, "src", "a.zip")
        sh_prints("open",
                  "as_user mkbtreefs -f --exclude closed --exclude secret --from %s img; "
                  "btreefsctl ls img",
                  source);
}
