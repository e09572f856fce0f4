/* Import, export and check. What they do with each kind of file is tested in tests/tools. */
#include "tests/library/common.h"

#include <locale.h>
#include <pthread.h>
#include <signal.h>
#include <sys/resource.h>
#include <time.h>

LIBRARY_SUITE(jobs);

struct diary {
    unsigned calls, cancel_at;
    const char *cancel_in;
    struct btreefs_progress last;
    char text[4096]; /* the notices and the findings */
    pthread_t thread;
};

static int on_progress(void *context, const struct btreefs_progress *progress)
{
    struct diary *diary = context;
    if (!pthread_equal(diary->thread, pthread_self()) || uselocale((locale_t)0) != LC_GLOBAL_LOCALE)
        abort();
    diary->last = *progress;
    return ++diary->calls == diary->cancel_at ||
           (diary->cancel_in && strcmp(progress->phase, diary->cancel_in) == 0);
}

static void write_down(struct diary *diary, const char *text)
{
    const size_t used = strlen(diary->text);
    snprintf(diary->text + used, sizeof diary->text - used, "%s\n", text);
}

static void on_notice(void *context, const struct btreefs_notice *notice)
{
    cr_assert(strncmp(notice->message, "img: ", 5) == 0 && strncmp(notice->cause, "img", 3) != 0);
    write_down(context, notice->message);
}

static void on_finding(void *context, const struct btreefs_finding *found)
{
    write_down(context,
               format("%s %s %s %zu+%zu%s%s%s", found->code,
                      found->snapshot ? found->snapshot : "-", found->path ? found->path : "-",
                      (size_t)found->offset, (size_t)found->length,
                      found->is_repair ? " repair" : "", found->is_known ? " known" : "",
                      found->is_harmless ? " harmless" : ""));
}

static struct btreefs_observer observer_for(struct diary *diary)
{
    diary->thread = pthread_self();
    return (struct btreefs_observer){
        .progress = on_progress, .notice = on_notice, .context = diary};
}

static int import_with(struct diary *diary, const char *source)
{
    return btreefs_import(image, source, "/",
                          &(struct btreefs_import_options){.observer = observer_for(diary)});
}

static int export_with(struct diary *diary, const char *dest)
{
    return btreefs_export(image, "/", dest,
                          &(struct btreefs_export_options){.observer = observer_for(diary)});
}

static int check_with(struct diary *diary, bool repair, struct btreefs_check_result *result)
{
    return btreefs_check("img",
                         &(struct btreefs_check_options){.repair = repair,
                                                         .observer = observer_for(diary),
                                                         .found = on_finding},
                         result);
}

Test(jobs, a_tree_survives_import_and_export)
{
    sh("full_tree src");
    WORKS(btreefs_import(image, "src", "a/b", NULL));
    WORKS(btreefs_export(image, "a/b", "out.tar.zst", NULL));
    WORKS(btreefs_import(image, "out.tar.zst", "c", NULL));
    WORKS(btreefs_export(image, "c", "out", NULL));
    sh("same_tree src out");
    GIVES(-EEXIST, btreefs_export(image, "c", "out.tar.zst", NULL));
    GIVES(-ENOENT, btreefs_export(image, "none", "other", NULL));
    MESSAGE_HAS("img: none: No such file or directory in the image");
    close_and_check();
}

Test(jobs, an_import_takes_its_options_and_leaves_out_the_image)
{
    sh("mkdir build; touch a.c a.o build/b.c $'\\x80'; tar -cf - a.c | head -c 512 >cut.tar");
    WORKS(btreefs_import(image, ".", "/",
                         &(struct btreefs_import_options){
                             .exclude = (const char *const[]){"*.o", "/build", "?", NULL},
                             .threads = 1000,
                             .set_owner = 1,
                             .uid = 3,
                             .gid = 4}));
    cr_assert_str_eq(names_in("/"), "a.c cut.tar");
    cr_assert(stat_of("a.c").uid == 3 && stat_of("a.c").gid == 4);
    WORKS(btreefs_import(image, "cut.tar", "cut",
                         &(struct btreefs_import_options){.no_end_marker = 1}));
    cr_assert_str_eq(names_in("cut"), "a.c");
    sh("LC_ALL=C zip -q old.zip $'\\x80'");
    WORKS(btreefs_import(image, "old.zip", "zip",
                         &(struct btreefs_import_options){.encoding = "CP866"}));
    cr_assert_str_eq(names_in("zip"), "\xd0\x90");
}

Test(jobs, an_import_that_is_refused_at_the_start_spoils_nothing)
{
    const struct btreefs_import_options bad[] = {{.exclude = (const char *const[]){"/", NULL}},
                                                 {.encoding = "no such thing"},
                                                 {.set_owner = 1, .uid = UINT32_MAX},
                                                 {.reserved[0] = 1}};
    sh("mkdir src; seq 1000 >text");
    put("file", "kept");
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        GIVES(-EINVAL, btreefs_import(image, "src", "/", &bad[i]));
    GIVES(-ENOENT, btreefs_import(image, "missing", "/", NULL));
    MESSAGE_HAS("img: missing: ");
    GIVES(-EINVAL, btreefs_import(image, "img", "/", NULL));
    GIVES(-ENOTDIR, btreefs_import(image, "src", "file", NULL));
    cr_assert_lt(btreefs_import(image, "text", "/", NULL), 0);
    reopen(BTREEFS_READ);
    cr_assert_str_eq(names_in("/"), "file");
}

Test(jobs, no_half_import_is_kept)
{
    sh("mkdir src; for i in $(seq 12); do head -c 1M /dev/zero >src/$i; done\n"
       "tar -cf whole.tar src; head -c 11M whole.tar >cut.tar");
    foreach (source, "cut.tar", "src") {
        struct diary diary = {.cancel_at = strcmp(source, "src") == 0 ? 100 : 0};
        const int err = import_with(&diary, source);
        cr_assert(diary.cancel_at ? err == -ECANCELED && diary.calls == 100 : err < 0);
        cr_assert_str_neq(names_in("/"), "");
        GIVES(-ECANCELED, btreefs_mkdir(image, "dir", 0755, 0));
        GIVES(-ECANCELED, btreefs_import(image, "whole.tar", "/", NULL));
        GIVES(-ECANCELED, btreefs_snapshot_create(image, "s"));
        GIVES(-ECANCELED, btreefs_commit(image));
        GIVES(-ECANCELED, btreefs_close(image));
        WORKS(btreefs_open("img", BTREEFS_WRITE, NULL, &image));
        cr_assert_str_eq(names_in("/"), "");
    }
    close_and_check();
}

Test(jobs, after_an_import_changes_get_the_time_again)
{
    sh("mkdir -p src/dir");
    setenv("SOURCE_DATE_EPOCH", "1000", 1);
    WORKS(btreefs_import(image, "src", "/", NULL));
    cr_assert_eq(stat_of("dir").mtime.seconds, 1000);
    put("dir/file", "text");
    foreach (path, "dir", "dir/file")
        cr_assert_gt(stat_of(path).mtime.seconds, time(NULL) - 3600, "%s", path);
}

Test(jobs, progress_counts_files_and_bytes)
{
    struct diary diary = {0};
    sh("mkdir src; head -c 300000 /dev/urandom >src/a; echo text >src/b");
    WORKS(import_with(&diary, "src"));
    cr_assert_str_eq(diary.last.phase, "importing");
    cr_assert(diary.last.files == 3 && diary.last.bytes == 300005);
    WORKS(export_with(&diary, "out.tar"));
    cr_assert_str_eq(diary.last.phase, "exporting");
    cr_assert(diary.last.files == 3 && diary.last.bytes == 300005);
    reopen(BTREEFS_READ);
    struct btreefs_check_result result;
    WORKS(check_with(&diary, false, &result));
    cr_assert_str_eq(diary.last.phase, "checking");
    cr_assert(diary.last.bytes > 300000 && diary.last.bytes <= diary.last.total_bytes);
    cr_assert(result.files == 2 && result.directories == 1 && result.snapshots == 0);
    cr_assert_eq(result.used_bytes, diary.last.total_bytes);
    cr_assert_str_eq(diary.text, "");
}

Test(jobs, an_export_can_be_cancelled_at_any_point_and_leaves_no_archive)
{
    put("dir/file", "text");
    WORKS(btreefs_write_file(image, "large", noise(1, 300000), 300000, 0));
    foreach (dest, "out.tar", "out.tar.gz", "out.tar.zst", "out.zip") {
        struct diary diary = {.cancel_at = 1};
        for (; export_with(&diary, dest) != 0; diary.cancel_at++, diary.calls = 0) {
            MESSAGE_HAS("img: cancelled");
            cr_assert_neq(access(dest, F_OK), 0);
        }
        cr_assert(diary.cancel_at > 3 && diary.calls < diary.cancel_at);
    }
    GIVES(-ECANCELED, export_with(&(struct diary){.cancel_at = 2}, "out"));
    sh_prints("img out out.tar out.tar.gz out.tar.zst out.zip", "echo $(LC_ALL=C ls -A)");
    close_and_check();
}

Test(jobs, an_export_gives_the_error_of_the_host)
{
    struct rlimit usual;
    WORKS(btreefs_write_file(image, "large", noise(1, MEGABYTE), MEGABYTE, 0));
    signal(SIGXFSZ, SIG_IGN);
    getrlimit(RLIMIT_FSIZE, &usual);
    foreach (dest, "out.tar", "out.tar.gz", "out.tar.xz", "out.tar.zst", "out.zip") {
        setrlimit(RLIMIT_FSIZE, &(struct rlimit){MEGABYTE / 2, usual.rlim_max});
        const int err = btreefs_export(image, "/", dest, NULL);
        setrlimit(RLIMIT_FSIZE, &usual);
        GIVES(-EFBIG, err);
        GIVES(-ENOENT, btreefs_export(image, "/", format("no/%s", dest), NULL));
    }
    sh_prints("img", "ls -A");
}

Test(jobs, the_callers_locale_plays_no_part)
{
    put("latin-\xe9", "text");
    put("caf\xc3\xa9", "text");
    WORKS(btreefs_export(image, "/", "c.zip", NULL));
    if (!setlocale(LC_ALL, "C.UTF-8"))
        skip_test("needs the locale C.UTF-8");
    WORKS(btreefs_export(image, "/", "utf8.zip", NULL));
    sh("cmp c.zip utf8.zip");
}

Test(jobs, a_decompressor_that_gives_up_does_not_end_the_process)
{
    sigset_t blocked;
    sh("mkdir bin; printf '#!/bin/sh\\ntouch ran\\n' >bin/lrzip; chmod +x bin/lrzip\n"
       "{ printf 'LRZI\\0\\6'; head -c 4M /dev/zero; } >data.lrz");
    setenv("PATH", format("%s/bin:%s", sh("pwd"), getenv("PATH")), 1);
    signal(SIGPIPE, SIG_DFL);
    cr_assert_lt(btreefs_import(image, "data.lrz", "/", NULL), 0);
    cr_assert_eq(access("ran", F_OK), 0);
    pthread_sigmask(SIG_BLOCK, NULL, &blocked);
    cr_assert(!sigismember(&blocked, SIGPIPE));
}

static void make_damaged_image(void)
{
    put("good", format("%2000s", "sound"));
    put("dir/bad\n", format("%2000s", "DOOMED"));
    close_and_check();
    sh("spoil img DOOMED; cp img before");
}

Test(jobs, an_export_leaves_out_only_what_is_damaged)
{
    struct diary diary = {0};
    void *data;
    size_t size;
    make_damaged_image();
    reopen(BTREEFS_READ);
    GIVES(-EBADMSG, btreefs_read_file(image, "dir/bad\n", &data, &size));
    GIVES(-ENOMSG, export_with(&diary, "out"));
    MESSAGE_HAS("img: out: 1 entry is missing or incomplete");
    cr_assert(strstr(diary.text, "img: dir/bad\\x0a: ") == diary.text, "%s", diary.text);
    sh("grep sound out/good");
}

Test(jobs, a_check_names_damage_and_a_repair_mends_it)
{
    struct diary diary = {0};
    struct btreefs_check_result result;
    make_damaged_image();
    WORKS(btreefs_check("img", &(struct btreefs_check_options){.metadata_only = 1}, &result));
    cr_assert_eq(result.problems, 0);
    WORKS(check_with(&diary, false, &result));
    cr_assert_str_eq(diary.text, "data - /dir/bad\n 0+2000\n");
    sh("cmp img before; btreefsctl snapshot create img s");

    WORKS(check_with(&diary, true, &result));
    cr_assert(result.problems > 0 && result.snapshots == 1);
    cr_assert(strstr(diary.text, "data-lost - /dir/bad\n 0+2000 repair\n"), "%s", diary.text);
    diary.text[0] = 0;
    WORKS(check_with(&diary, false, &result));
    cr_assert_eq(result.problems, 0);
    cr_assert_str_eq(diary.text, "data s /dir/bad\n 0+2000 known\n");
}

Test(jobs, a_check_shares_the_image_as_a_reader_does_and_a_repair_with_nobody)
{
    struct btreefs_check_result result;
    WORKS(btreefs_check("img", NULL, &result));
    reopen(BTREEFS_READ);
    WORKS(btreefs_check("img", NULL, &result));
    GIVES(-EBUSY, btreefs_check("img", &(struct btreefs_check_options){.repair = 1}, &result));
    GIVES(-EINVAL,
          btreefs_check("img", &(struct btreefs_check_options){.reserved[3] = 1}, &result));
    GIVES(-ENOENT, btreefs_check("missing", NULL, &result));
}

Test(jobs, a_repair_that_is_cancelled_once_it_has_the_findings_writes_nothing)
{
    struct btreefs_check_result result;
    make_damaged_image();
    sh("echo spoilt | poke img 0; truncate -s -4096 img; cp img before");
    foreach (phase, "checking", "repairing") {
        struct diary diary = {.cancel_in = phase};
        GIVES(-ECANCELED, check_with(&diary, true, &result));
        sh("cmp img before");
        cr_assert_eq(strstr(diary.text, "superblock - - 0+512 harmless") != NULL, phase[0] == 'r');
    }
}

Test(jobs, a_repair_that_is_cancelled_at_any_point_leaves_the_same_findings)
{
    struct diary first = {0}, diary = {.cancel_at = 1};
    struct btreefs_check_result result;
    make_damaged_image();
    WORKS(check_with(&first, false, &result));
    for (; check_with(&diary, true, &result) != 0; diary.cancel_at++, diary.calls = 0) {
        MESSAGE_HAS("img: cancelled");
        struct diary again = {0};
        WORKS(check_with(&again, false, &result));
        cr_assert_str_eq(again.text, first.text);
    }
    cr_assert(diary.cancel_at > first.calls + 1 && diary.calls < diary.cancel_at);
    close_and_check();
}
