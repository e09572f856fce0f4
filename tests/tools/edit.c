/* btreefsctl put, rm, mkdir and mv. */
#include "tests/support/shell.h"

SCRATCH_SUITE(edit);

static void sample(void)
{
    sh("mkdir -p tree/{dir/sub,empty,other}; cd tree; echo a >a; echo b >dir/b; echo c >other/b\n"
       "seq 50000 >dir/sub/big; ln a hard; ln a dir/hard; ln -s a to-a; ln -s dir to-dir\n"
       "ln -s ../other dir/out; ln -s nowhere dangling; chmod 640 a; chmod 2755 other; cd ..\n"
       "mkdir from; seq 99999 >from/x; echo y >from/y; chmod 4755 from/y; echo new >from/b\n"
       "mkbtreefs --compress zstd --from tree start");
}

/* The image's command must succeed and leave the tree that the host's does, or both must fail and
 * the image be as it was. */
static void assert_like(const char *ours, const char *host, const char *arguments)
{
    sh("rm -rf model out; cp -a tree model; cp start img\n"
       "facts() (cd $1; find . -printf '%%p %%M %%n %%l\\n' | sort; find . -type f | sort | "
       "xargs -r cksum)\n"
       "if (cd model; %s %s); then\n"
       "    (cd model; btreefsctl %s ../img %s)\n"
       "else\n"
       "    rm -rf model; cp -a tree model; (cd model; fails btreefsctl %s ../img %s)\n"
       "fi\n"
       "btreefsck img; btreefsctl export img out; diff <(facts model) <(facts out)",
       host, arguments, ours, arguments, ours, arguments);
}

Test(edit, put_does_what_cp_does)
{
    sample();
    foreach (arguments, "../from/x new", "../from/y dir", "../from/x ../from/b to-dir/",
             "../from/y a", "../from/x to-a", "../from/b dir/out/", "../from/x .", "/dev/null a",
             "../from/x dangling", "../from/x no/x", "../from/x no/", "../from/x a/",
             "../from/x ../from/y a", "../from/x ../from/none dir", "../from dir", "../from/x ''",
             "../from/b ../tree/dir/b empty", "/proc/version version")
        assert_like("put", "cp", arguments);
}

Test(edit, rm_does_what_rm_does)
{
    sample();
    foreach (arguments, "a", "to-dir dangling", "to-dir/b", "dir", "-r dir", "-R dir/ empty a",
             "-r to-dir", "a none", "-f a none no/such a/b", "a/", "-r dir/.", "-r dir/sub/..",
             "''", "dir/../a")
        assert_like("rm", "rm", arguments);
    sh_refused(1, "/: the root, '.' and '..' cannot be removed", "btreefsctl rm -r img /");
    sh_refused(1, "dir: Is a directory; -r removes", "btreefsctl rm img dir");
}

Test(edit, mkdir_does_what_mkdir_does)
{
    sample();
    foreach (arguments, "new new/in/", "to-dir/new other/new", "new dir", "no/such", "dangling",
             "-p x//y/../z/ dir to-dir .", "-p a", "-p a/b", "-p dangling/b", "-m 1770 new",
             "-pm 700 x/y other/z", "''", "$(repeat n 256)")
        assert_like("mkdir", "mkdir", arguments);
    sh_refused(2, "'u+x' is not a mode in octal", "btreefsctl mkdir -m u+x img new");
}

Test(edit, mv_does_what_mv_does)
{
    sample();
    foreach (arguments, "a new", "a dir/b", "dir/ new/", "a to-a other to-dir", "dir empty",
             "to-dir new", "a hard", "a a", "a .", "dir dir/sub", "dir a", "a new/", "a no/such",
             "a none dir", "a to-a new", "dir/b other/b empty", "dir/. new", "dir/sub/.. new")
        assert_like("mv", "mv", arguments);
    sh_refused(1, "they are the same file", "btreefsctl mv img to-a a");
}

Test(edit, put_makes_parents_if_asked)
{
    sh("mkbtreefs img; touch a b");
    sh_refused(1, "x/a: No such file or directory in the image; -p creates",
               "btreefsctl put img a x/a");
    sh_prints("x x/y x/y/new y y/a z z/a z/b",
              "btreefsctl put -p img a /x/y/new; btreefsctl put -p img a y/\n"
              "btreefsctl put -p img a b z; echo $(btreefsctl ls -R img)");
}

Test(edit, put_reads_a_pipe_or_the_rest_of_standard_input_and_compresses)
{
    sh("mkbtreefs --compress zstd img; seq 300000 | tee data | btreefsctl put img - piped\n"
       "btreefsctl cat img piped | cmp - data\n"
       "{ read -r; btreefsctl put img - rest; } <data; btreefsctl cat img rest | cmp - data 0 2");
    cr_assert(sh_number("field img stored_bytes") * 4 < sh_number("field img data_bytes"));
    sh_refused(1, "standard input has no name", "btreefsctl put img - / <data");
}

Test(edit, put_keeps_holes)
{
    sh("mkbtreefs img; truncate -s 1T huge; truncate -s 9M holes; truncate -s 1M empty\n"
       "for at in 5000 300000 8000000; do seq 3000 | poke holes $at; done\n"
       "btreefsctl put img huge holes empty /\n"
       "for file in holes empty; do btreefsctl cat img $file | cmp - $file; done\n"
       "btreefsctl ls -l img huge | grep ' 1099511627776 '");
    cr_assert(sh_number("field img data_bytes") < 300000);
}

Test(edit, what_is_new_belongs_to_the_owner_of_its_directory)
{
    sh_prints("7 8", "mkbtreefs --owner 7:8 img; touch a; btreefsctl put -p img a x/a\n"
                     "btreefsctl mkdir img y; btreefsctl ls -lR img | awk '{print $3, $4}' | uniq");
}

Test(edit, a_put_that_fails_or_is_interrupted_changes_nothing)
{
    sh("mkdir tree; echo old >tree/a; mkbtreefs --size 4M --from tree img; stat -c %%s img >size\n"
       "head -c 5M /dev/urandom >big; head -c 2M big >half");
    sh_refused(1, "img: a: No space left", "btreefsctl put img big a");
    sh_refused(1, "img: cannot be put into itself", "btreefsctl put img img a");
    sh_refused(1, "tree: is a directory; use 'btreefsctl import'", "btreefsctl put img tree a");
    sh_prints("143", "interrupt TERM half btreefsctl put img - a");
    sh("stat -c %%s img | cmp - size; holds img tree");
    sh_prints("137", "interrupt KILL half btreefsctl put img - a; holds img tree");
}

Test(edit, rm_takes_a_tree_of_any_depth_and_leaves_snapshots_alone)
{
    sh("plain_tree tree; mkbtreefs --from tree img; btreefsctl mkdir -p img $(repeat deep/ 1500)\n"
       "btreefsctl snapshot create img before; btreefsctl rm -r img $(btreefsctl ls img)\n"
       "btreefsck img; btreefsctl cat --snapshot before img noise | cmp - tree/noise");
    sh_prints("", "btreefsctl ls img");
}

/* Every leaf of the inode table holds files that stay, so each needs a new page. */
Test(edit, rm_works_on_an_image_that_is_too_full_for_one_commit)
{
    sh("mkdir -p tree/all; (cd tree/all; touch $(seq -w 6000)); mkbtreefs --from tree img\n"
       "btreefsctl mkdir img old; btreefsctl mv img $(seq -f all/%%04g 1 10 6000) old\n"
       "btreefsctl compact img; btreefsctl resize img $(($(stat -c %%s img) + 200000))");
    sh_refused(1, "none: No such file", "btreefsctl rm -r img old none");
    cr_assert_eq(sh_number("field img files"), 6000);
    sh_refused(0, "too full for a single commit", "btreefsctl rm -r img old");
    cr_assert_eq(sh_number("btreefsck img >&2; field img files"), 5400);
}

Test(edit, ls_shows_readable_sizes_as_ls_does)
{
    sh("mkdir tree; for size in 0 1023 1024 1025 10137 10239 10241 1047552 1047553 1M 1500M 1T; "
       "do\n"
       "    truncate -s $size tree/$size\n"
       "done; mkbtreefs --from tree img\n"
       "diff <(ls -lh tree | awk 'NR > 1 {print $5}') <(btreefsctl ls -lh img | awk '{print $5}')\n"
       "diff <(ls tree) <(btreefsctl ls -h img)");
}
