/* btreefsctl's send and receive. */
#include "tests/support/shell.h"

SCRATCH_SUITE(backups);

/* Makes img with the snapshots 'one' and 'two', their trees, and the streams whole and diff. */
static void make_streams(void)
{
    sh("full_tree one; mkbtreefs --compress zstd --from one img; btreefsctl snapshot create img "
       "one\n"
       "btreefsctl mv img noise docs/noise; btreefsctl rm img tiny\n"
       "seq 9999 | btreefsctl put img - added; btreefsctl snapshot create img two\n"
       "btreefsctl export img two\n"
       "btreefsctl send img one >whole; btreefsctl send --since one img two >diff");
}

static void assert_refused(const char *cause, const char *command)
{
    sh("state() { btreefsctl snapshot list copy; btreefsctl export copy - | cksum; }; state "
       ">before");
    sh_refused(1, cause, "%s", command);
    sh("state() { btreefsctl snapshot list copy; btreefsctl export copy - | cksum; }\n"
       "state | diff before -; btreefsck copy");
}

Test(backups, a_new_image_gets_everything_and_can_be_kept_up_to_date)
{
    make_streams();
    sh("btreefsctl receive copy <whole; holds copy one; cat diff | btreefsctl receive copy\n"
       "holds copy two; holds copy one --snapshot one\n"
       "[ $(field copy compression) = $(field img compression) ]\n"
       "[ $(field copy uuid) != $(field img uuid) ]\n"
       "list() { btreefsctl snapshot list --json $1 | jq 'map(.name, .time)'; }\n"
       "diff <(list img) <(list copy); [ $(du -k exported/holes | cut -f 1) -lt 100 ]");
}

Test(backups, streams_may_follow_each_other_and_be_sent_on)
{
    make_streams();
    sh("mkbtreefs copy; cat whole diff | btreefsctl receive copy; btreefsctl compact copy\n"
       "btreefsctl receive third <whole\n"
       "btreefsctl send --since one copy two | btreefsctl receive third; holds third two");
}

Test(backups, an_ordinary_user_needs_only_to_read_the_image)
{
    make_streams();
    sh("chmod 777 .; chmod 444 img\n"
       "as_user btreefsctl send img two >sent; as_user btreefsctl receive copy <sent; holds copy "
       "two");
}

Test(backups, a_stream_that_does_not_suit_the_image_is_refused)
{
    make_streams();
    sh_refused(1, "does not exist, and the stream has only", "btreefsctl receive copy <diff");
    sh("mkbtreefs copy");
    assert_refused("lacks the snapshot 'one'", "btreefsctl receive copy <diff");
    sh("btreefsctl snapshot create copy one");
    assert_refused("has another of that name", "btreefsctl receive copy <diff");
    assert_refused("has another snapshot named 'one'", "btreefsctl receive copy <whole");
    sh("btreefsctl snapshot delete copy one; btreefsctl mkdir copy mine");
    assert_refused("holds files", "btreefsctl receive copy <whole");
    sh("btreefsctl rm -r copy mine; btreefsctl receive copy <whole; btreefsctl mkdir copy mine");
    assert_refused("already has the stream's snapshot", "btreefsctl receive copy <whole");
    assert_refused("has changed since its snapshot 'one'", "btreefsctl receive copy <diff");
    sh("btreefsctl snapshot rollback copy one; btreefsctl receive copy <diff; holds copy two");
}

Test(backups, bad_input_or_a_lack_of_room_leaves_nothing_behind)
{
    make_streams();
    sh("head -c -1 diff >short; cp whole spoilt; echo x | poke spoilt 5000; : >empty");
    sh_refused(1, "cut short", "cat whole short | btreefsctl receive copy");
    sh_refused(1, "is damaged in the part", "btreefsctl receive copy <spoilt");
    sh_refused(1, "the input is empty", "btreefsctl receive copy <empty");
    sh_refused(1, "is not a stream", "btreefsctl receive copy <img");
    sh("[ ! -e copy ]; mkbtreefs --size 1M copy");
    assert_refused("cut short", "head -c 20000 whole | btreefsctl receive copy");
    sh("head -c 2M /dev/urandom | btreefsctl put img - big; btreefsctl snapshot create img big\n"
       "btreefsctl send img big >big");
    assert_refused("has no room", "btreefsctl receive copy <big");
    sh_prints("143", "rm copy; mkbtreefs copy; interrupt TERM big btreefsctl receive copy");
    sh_prints("", "btreefsck copy >&2; btreefsctl ls copy");
}

Test(backups, send_says_why_it_cannot)
{
    make_streams();
    sh_refused(1, "no snapshot named 'three'", "btreefsctl send img three >out");
    sh_refused(1, "no snapshot named 'zero'", "btreefsctl send --since zero img two >>out");
    sh_refused(1, "is not older", "btreefsctl send --since two img one >>out");
    sh_refused(1, "cannot write the stream: No space", "btreefsctl send img one >/dev/full");
    sh_refused(1, "into itself", "[ ! -s out ]; btreefsctl send img one >>img");
    sh("seq 9999 >two/added; mkbtreefs --from two plain; btreefsctl snapshot create plain a\n"
       "spoil plain 9876");
    sh_refused(1, "cannot read what 'a' holds", "btreefsctl send plain a >out");
    sh_refused(1, "cut short", "btreefsctl receive copy <out");
}

Test(backups, format_1_needs_an_upgrade)
{
    make_streams();
    sh("mkbtreefs --format 1 copy; btreefsctl snapshot create copy old");
    assert_refused("btreefsctl upgrade", "btreefsctl send copy old >out");
    assert_refused("btreefsctl upgrade", "btreefsctl receive copy <whole");
}
