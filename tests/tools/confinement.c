/* No archive or image makes import or export write outside its destination. */
#include "tests/support/forge.h"
#include "tests/support/shell.h"
#include "tests/tools/archives.h"

static void enter(void)
{
    scratch_enter();
    sh("mkdir -p old/outside; echo precious >old/outside/file; mkbtreefs --from old img\n"
       "echo intruder >file");
}

TestSuite(confinement, .init = enter, .fini = scratch_leave);

static void assert_refused(const char *cause, const char *archive)
{
    sh_refused(1, cause, "btreefsctl import img %s inside", archive);
    sh("holds img old");
}

Test(confinement, import_refuses_dot_dot_in_a_path)
{
    foreach (prefix, "../outside/", "a/../../outside/", "/../outside/") {
        sh("tar -P --transform 's,^,%s,' -cf a.tar file", prefix);
        assert_refused("outside/file: a path with '..'", "a.tar");
    }
    forge_windows_zip("a.zip", (struct zip_member[]){{"..\\outside\\file", "x", false}, {0}});
    assert_refused("a path with '..'", "a.zip");
}

Test(confinement, import_links_to_nothing_outside)
{
    sh("ln file link; tar -P --transform 's,^,../outside/,RSh' -cf a.tar file link");
    assert_refused("link: a link with '..'", "a.tar");
    sh("tar -P --transform 's,^,/outside/,RSh' -cf a.tar file link");
    assert_refused("link: cannot link it to outside/file: No such file", "a.tar");
    sh("ln -s /outside door; tar --transform 's,^,door/,RSh' -cf a.tar door file link");
    assert_refused("leads through a symlink", "a.tar");
}

Test(confinement, import_follows_no_symlink_of_the_archive)
{
    foreach (target, "/outside", "../outside") {
        sh("ln -sfn %s door; tar --transform 's,^file,door/file,' -cf a.tar door file", target);
        assert_refused("door/file: the path leads through a symlink", "a.tar");
    }
}

Test(confinement, import_follows_no_symlink_that_is_in_the_image)
{
    sh("mkdir -p old/inside src/door; ln -s ../outside old/inside/door\n"
       "ln -s ../outside/file old/inside/file; mkbtreefs -f --from old img\n"
       "cp file src; cp file src/door; tar -C src -cf a.tar door/file");
    assert_refused("door/file: the path leads through a symlink", "a.tar");
    sh_prints("precious\nintruder\nintruder",
              "btreefsctl import img src inside\n"
              "for path in outside inside inside/door; do btreefsctl cat img $path/file; done");
}

Test(confinement, a_symlink_in_a_source_directory_is_copied_and_not_followed)
{
    sh_prints("door", "mkdir src; ln -s \"$PWD/old\" src/door; mkbtreefs --from src new\n"
                      "btreefsctl ls -R new");
}

Test(confinement, paths_and_symlinks_in_an_image_never_lead_to_the_host)
{
    sh("mkdir src; ln -s \"$PWD/file\" src/absolute; ln -s ../../file src/up\n"
       "echo own >src/file; mkbtreefs --from src new");
    sh_refused(1, "absolute: No such file", "btreefsctl cat new absolute");
    sh_prints("own\nown", "btreefsctl cat new up; btreefsctl cat new ../file");
}

Test(confinement, export_changes_nothing_that_a_symlink_points_to)
{
    sh("mkdir src; ln -s \"$PWD/old/outside/file\" src/file; chown -h 7:7 src/file\n"
       "setfattr -h -n trusted.mark src/file; touch -h -d @0 src/file; mkbtreefs --from src new\n"
       "holds new src; holds img old");
}

Test(confinement, export_does_not_write_through_a_symlink_in_the_destination)
{
    sh("mkdir out; ln -s ../victim out/file; ln -s victim out.tar");
    sh_refused(1, "file: File exists", "btreefsctl export img out outside/file");
    sh_refused(1, "out: is not empty", "btreefsctl export img out outside");
    sh_refused(1, "out.tar: exists", "btreefsctl export img out.tar");
    sh("[ ! -e victim ]");
}

Test(confinement, export_refuses_forged_names_with_dots_or_slashes)
{
    static const char *const names[][2] = {{"QQ-escaped", "../escaped"}, {"QQZQQ", "../.."}};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        sh("rm -rf src box; mkdir -p box src/%s; cp file src/%s; mkbtreefs -f --from src bad",
           names[i][0], names[i][0]);
        forge_text("bad", names[i][0], names[i][1]);
        sh_refused(1, "invalid structure", "btreefsctl export bad box/out");
        sh_prints("box\nbox/out", "find box");
        sh_prints("./", "fails btreefsctl export bad - >a.tar; tar -tf a.tar");
    }
}

Test(confinement, export_does_not_enter_a_symlink_that_shares_a_directorys_name)
{
    sh("mkdir box");
    foreach (pair, "twin-A twin-B", "twin-B twin-A") {
        sh("set -- %s; rm -rf src out*; mkdir -p src/$1; cp file src/$1\n"
           "ln -s \"$PWD/box\" src/$2; mkbtreefs -f --from src bad",
           pair);
        forge_text("bad", "twin-B", "twin-A");
        sh_refused(1, "twin-A: ", "btreefsctl export bad out");
        sh_prints("", "ls -A box");
        sh_refused(1, "twin-A: ", "btreefsctl export bad out.tar");
        sh_prints("", "tar -tf out.tar | sed 's,/$,,' | sort | uniq -d");
    }
}
