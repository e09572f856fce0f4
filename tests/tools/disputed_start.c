/* A file whose first 128 KiB are those of another state of the same image. */
#include "tests/support/shell.h"

static void enter(void)
{
    scratch_enter();
    sh("head -c 3M /dev/urandom >large; seq 5000 >small; mkbtreefs img; btreefsctl put img small "
       "/");
}

TestSuite(disputed_start, .init = enter, .fini = scratch_leave);

/* Gives "img" the start of "other". Nothing may change it then, until the user has chosen. */
static void assert_end_can_be_chosen(void)
{
    sh("btreefsctl export img before; dd if=other of=img bs=128K count=1 conv=notrunc status=none\n"
       "cp img mixed; fails btreefsctl mkdir img new; if btreefsck img; then false; fi");
    sh_refused(8, "different states", "btreefsck --repair img");
    sh("cmp img mixed; dd if=/dev/zero of=img bs=128K count=1 conv=notrunc status=none\n"
       "btreefsck --repair img || [ $? = 1 ]; btreefsctl export img after; diff -r before after");
}

Test(disputed_start, from_before_the_image_grew)
{
    sh("cp img other; btreefsctl put img large /; btreefsctl put img small again");
    assert_end_can_be_chosen();
}

Test(disputed_start, from_just_before_the_image_shrank)
{
    sh("btreefsctl put img large /; cp img other; btreefsctl rm img large");
    assert_end_can_be_chosen();
}

Test(disputed_start, from_before_a_compact)
{
    sh("for i in {1..8}; do btreefsctl put img small $i; done; cp img other\n"
       "btreefsctl compact img; btreefsctl put img large /");
    assert_end_can_be_chosen();
}

Test(disputed_start, from_its_base_or_another_branch)
{
    sh("mv img base; btreefsctl snapshot create base one; btreefsctl branch base one sibling\n"
       "btreefsctl put sibling small theirs");
    foreach (other, "base", "sibling") {
        sh("rm -rf img before after; cp %s other; btreefsctl branch base one img\n"
           "btreefsctl put img large /",
           other);
        assert_end_can_be_chosen();
    }
}
