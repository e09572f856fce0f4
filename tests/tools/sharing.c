/* What import stores once, and what it packs together. */
#include "tests/support/shell.h"

static void enter(void)
{
    scratch_enter();
    sh("mkdir -p src/small; head -c 1000000 /dev/urandom >src/noise; seq 300000 >src/numbers\n"
       "for i in {1..400}; do { echo \"file $i\"; seq 700; } >src/small/$i; done");
}

TestSuite(sharing, .init = enter, .fini = scratch_leave);

static long long info(const char *field)
{
    return sh_number("btreefsctl info --json img | jq .%s", field);
}

static void assert_holds(const char *path, const char *source)
{
    sh("btreefsck img; rm -rf out; btreefsctl export img out; diff -r %s out/%s", source, path);
}

Test(sharing, equal_files_and_chunks_are_stored_once)
{
    foreach (method, "none", "zstd") {
        sh("rm -rf twice; mkdir twice; cp -r src twice/a; cp -r src twice/b\n"
           "{ head -c 393216 src/noise; echo other; } >twice/c\n"
           "mkbtreefs -f --compress %s --from src img",
           method);
        const long long once = info("stored_bytes"), bytes = info("data_bytes");
        sh("mkbtreefs -f --compress %s --from twice img", method);
        cr_assert_lt(info("stored_bytes"), once + 8192);
        cr_assert_eq(info("sharing_saved_bytes"), bytes + 393216);
        assert_holds("", "twice");
    }
    cr_assert_eq(info("compression_saved_bytes") + info("sharing_saved_bytes") +
                     info("stored_bytes"),
                 info("data_bytes"));
}

Test(sharing, an_import_shares_with_the_image_and_with_its_snapshots)
{
    foreach (method, "none", "zstd") {
        sh("mkbtreefs -f --compress %s --from src img; btreefsctl snapshot create img one", method);
        const long long used = info("used_bytes");
        sh("btreefsctl import img src; btreefsctl snapshot create img two\n"
           "btreefsctl rm -r img small noise numbers; btreefsctl import img src again");
        cr_assert_lt(info("used_bytes"), used + 400000);
        sh("btreefsctl snapshot delete img one; btreefsctl snapshot delete img two");
        assert_holds("again", "src");
    }
}

Test(sharing, an_import_shares_with_what_an_upgraded_image_holds)
{
    sh("mkbtreefs --format 1 --compress zstd --from src img; btreefsctl upgrade img");
    const long long bytes = info("data_bytes");
    sh("btreefsctl import img src again");
    cr_assert_eq(info("sharing_saved_bytes"), bytes);
    assert_holds("again", "src");
}

Test(sharing, damaged_data_is_not_shared_and_is_named_in_every_file_that_has_it)
{
    sh("rm -r src/*; { seq 2000; echo marker; } | tee src/{a,b} >src/c; mkbtreefs --from src img\n"
       "spoil img marker; btreefsctl import img src again; btreefsctl cat img again/b | cmp - "
       "src/b");
    sh_prints("/a /b /c",
              "{ btreefsck --json img || true; } | jq -r '.findings[].path' | sort | xargs");
}

Test(sharing, a_tar_that_replaces_its_own_members_leaves_no_frame_behind)
{
    sh("cd src/small; tar -cf ../../a.tar 1; seq 900 >1; tar -rf ../../a.tar 1 1 2 2 3; cd ../..\n"
       "mkbtreefs --compress zstd --from a.tar img; mkdir want; tar -C want -xf a.tar");
    assert_holds("", "want");
}

Test(sharing, small_files_and_blocks_are_packed_only_in_format_2)
{
    sh("mkbtreefs --format 1 --compress zstd --from src/small img");
    const long long data = info("stored_bytes"), rest = info("used_bytes") - data;
    sh("mkbtreefs -f --compress zstd --from src/small img");
    cr_assert_lt(info("stored_bytes"), data / 10);
    cr_assert_lt(info("used_bytes") - info("stored_bytes"), rest / 2);
    assert_holds("", "src/small");
}

Test(sharing, an_import_whose_blocks_do_not_fit_says_so_and_changes_nothing)
{
    sh("mkdir many; (cd many; head -c 600000 /dev/urandom | base32 -w 60 | xargs touch)\n"
       "mkbtreefs --size 1M --compress zstd img; btreefsctl info --json img >before");
    sh_refused(1, "the image is full", "btreefsctl import img many");
    sh("btreefsck img; btreefsctl info --json img | cmp - before");
}
