/*
 * The manual's examples, as they stand there. Those that need root's fstab, conda or Apptainer are
 * not run; install.c and containers.c test what they rely on.
 */
#include "tests/support/shell.h"

static void set_up(void)
{
    scratch_enter();
    sh("skip_unless_fuse");
}

TestSuite(manual, .init = set_up, .fini = scratch_leave);

static const char *example(const char *page, const char *heading)
{
    return sh("run_example docs/%s.md '%s'", page, heading);
}

static void expect_last_line(const char *output, const char *expected)
{
    const char *last = strrchr(output, '\n');
    cr_assert_str_eq(last ? last + 1 : output, expected);
}

Test(manual, readme)
{
    sh("blocks_of README.md btreefs sh | sed -n '/^mkbtreefs /,$p' >example");
    sh_prints("hello", "bash -e example | tail -n 1");
    sh_prints("hello", "btreefsctl cat --snapshot first data.img greeting");
}

Test(manual, everyday_use)
{
    example("usage", "Keep a directory tree in a file");
    sh("printf 'b\\na\\n' >labels.csv; touch notes.txt; mkdir shared");
    example("usage", "Change an image without mounting it");
    sh_prints("a\nb", "btreefsctl cat work.img labels/sorted.csv");

    sh("echo 'made: ; touch made' | btreefsctl put -p work.img - project/Makefile");
    sh("echo 'ls work/project' | run_example docs/usage.md 'Mount for one command' | grep -x made");
    cr_assert_str_eq(example("usage", "Look at an image while it is written"), "epoch 1\nepoch 1");
    sh("SHARED=shared run_example docs/usage.md 'Hand an image to a colleague'");
    sh_prints("seen", "btreefsctl cat work.img notes");

    sh("mkbtreefs --format 1 --from work old.img");
    example("usage", "Upgrade an image from release 1.0");
    sh("btreefsctl snapshot create old.img new; btreefsctl branch old.img new branch.img");
}

Test(manual, data_sets)
{
    sh("mkdir photos; echo cats >photos/README; seq 999 >1.jpg; tar -cf more.tar 1.jpg");
    example("datasets", "Pack one");
    sh("tar -xOf 2026.tar.zst --wildcards '*1.jpg' | cmp - 1.jpg");
    cr_assert(strstr(example("datasets", "Keep versions"), "- /2026/1.jpg"));
    expect_last_line(example("datasets", "Read it in a job"), "1.jpg");
}

Test(manual, a_slurm_job)
{
    sh("is_root || skip_unless_works unshare -Urm true\n"
       "mkbtreefs work.img; mkdir bin; echo 'echo saved >\"$3\"' >bin/python; chmod +x bin/python\n"
       "PATH=$PWD/bin:$PATH run_example docs/cluster.md 'A Slurm job'");
    sh_prints("saved", "btreefsctl cat work.img checkpoints");
}

Test(manual, sandboxes)
{
    sh("mkdir work tree; echo old >tree/config; mkbtreefs --from tree work.img; cp work.img "
       "base.img\n"
       "echo 'echo new | tee $1/config >$1/junk' >risky-upgrade; chmod +x risky-upgrade");
    cr_assert(strstr(example("sandboxes", "Roll back"), "M /config\n+ /junk"));
    sh_prints("config\nold", "btreefsctl ls work.img; btreefsctl cat work.img config");
    expect_last_line(example("sandboxes", "Branches"), "+ /result");
    example("sandboxes", "Keep the result");
    sh_prints("done\nold",
              "btreefsctl cat base.img result; rm base.img; btreefsctl cat job.img config");
}

Test(manual, backups)
{
    sh("mkdir -p tree/notes; echo keep >tree/notes/todo; mkbtreefs --from tree work.img");
    foreach (heading, "Keep a copy up to date", "Restore", "Streams in files")
        example("backups", heading);
    sh("diff -r tree/notes notes");
    foreach (image, "backup/work.img", "restored.img", "new.img")
        sh_prints("keep", "btreefsctl cat --snapshot tuesday %s notes/todo", image);
}

Test(manual, rescue)
{
    sh("mkbtreefs data.img; repeat 'Monday. ' 512 | btreefsctl put data.img - report\n"
       "btreefsctl snapshot create data.img monday\n"
       "{ echo Tuesday; seq 5000; } | btreefsctl put data.img - report; spoil data.img Tuesday\n"
       "replay_example docs/rescue.md 'Repair an image'");
}
