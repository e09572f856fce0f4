/* A source that cannot be imported is an error that names the cause, and leaves nothing behind. */
#include "tests/support/shell.h"

#include <signal.h>

SCRATCH_SUITE(bad_input);

/* Tries both ways in. */
static void assert_refused(const char *cause, const char *source)
{
    sh("mkdir -p work; [ -f work/old ] || mkbtreefs work/old; cp work/old before");
    sh_refused(1, cause, "mkbtreefs --from %s work/new", source);
    sh_refused(1, cause, "mkbtreefs --force --from %s work/old", source);
    sh("cmp before work/old");
    sh_refused(1, cause, "btreefsctl import work/old %s", source);
    sh_prints("old", "btreefsck work/old >&2; btreefsctl ls work/old; ls -A work");
    cr_assert_eq(sh_number("stat -c %%s work/old"), sh_number("stat -c %%s before"));
}

Test(bad_input, a_missing_or_foreign_source_is_named)
{
    sh(": >empty; seq 1000 >text; gzip -k text; printf '#mtree\\ntext type=file\\n' >mtree");
    assert_refused("missing: No such file", "missing");
    assert_refused("empty: not a directory or a known kind of archive", "empty");
    assert_refused("text: not a directory or a known kind of archive", "text");
    assert_refused("text.gz: not a directory or a known kind of archive", "text.gz");
    assert_refused("mtree: not a directory or a known kind of archive", "mtree");
    assert_refused("standard input: not a directory", "-");
}

Test(bad_input, an_archive_that_is_cut_anywhere_is_refused)
{
    sh("plain_tree src; tar -b 1 -cf a.tar src; gzip -k a.tar; zstd -q a.tar; xz -0k a.tar\n"
       "bzip2 -k a.tar; zip -qry a.zip src; find src | cpio --quiet -o -H newc >a.cpio");
    foreach (archive, "a.tar", "a.tar.gz", "a.tar.zst", "a.tar.xz", "a.tar.bz2", "a.zip", "a.cpio")
        foreach (length, "100", "512", "1024", "70000", "-1024") {
            sh_refused(1, "img: cut: ", "head -c %s %s >cut; mkbtreefs --from cut img", length,
                       archive);
            sh("fails mkbtreefs --from - img < <(cat cut); [ ! -e img ]");
        }
    foreach (archive, "a.tar.gz", "a.tar.zst", "a.tar.xz", "a.tar.bz2", "a.zip")
        sh_refused(1, "truncated", "head -c -3 %s >cut; mkbtreefs --from cut img", archive);
}

Test(bad_input, a_truncated_archive_names_the_entry_where_it_ends)
{
    sh("seq 900000 >large; tar -c large >whole.tar; head -c 5000000 whole.tar >cut.tar");
    assert_refused("cut.tar: large: Truncated", "cut.tar");
}

Test(bad_input, a_changed_byte_in_a_compressed_archive_is_noticed)
{
    /* What does not shrink is stored as it is, so only a checksum at the very end shows it. */
    sh("(head -c 300000 /dev/urandom; echo MARKER; head -c 300000 /dev/urandom) >file\n"
       "tar -b 4096 -cf a.tar file; gzip -k a.tar; zstd -q a.tar; xz -0k a.tar; lz4 -qm a.tar\n"
       "zip -q a.zip file");
    foreach (archive, "a.tar.gz", "a.tar.zst", "a.tar.xz", "a.tar.lz4", "a.zip") {
        sh("spoil %s MARKER", archive);
        assert_refused(archive, archive);
    }
}

Test(bad_input, a_damaged_header_does_not_end_a_tar_in_silence)
{
    sh("touch a b c; tar -cf a.tar a b c; cp a.tar b.tar\n"
       "head -c 512 /dev/zero | poke a.tar 512; printf x | poke b.tar 512");
    assert_refused("a.tar: after a: damaged tar archive", "a.tar");
    assert_refused("b.tar: after a: Damaged tar archive", "b.tar");
}

Test(bad_input, an_encrypted_zip_is_refused)
{
    sh("seq 100 >secret; zip -q -P word a.zip secret");
    assert_refused("secret: is encrypted", "a.zip");
}

Test(bad_input, a_name_over_255_bytes_is_named)
{
    sh("touch file; tar --transform \"s,^,dir/$(repeat x 252),\" -cf last.tar file\n"
       "tar --transform \"s,^,$(repeat y 256)/,\" -cf parent.tar file");
    assert_refused("xxfile: too long; a name has at most 255 bytes", "last.tar");
    assert_refused("yy/file: too long; a name has at most 255 bytes", "parent.tar");
}

Test(bad_input, a_hard_link_to_nothing_is_named)
{
    sh("touch first; ln first second; tar -cf a.tar first second; tar --delete -f a.tar first");
    assert_refused("second: cannot link it to first: No such file", "a.tar");
}

Test(bad_input, an_unreadable_file_or_directory_is_named)
{
    sh("chmod 777 .; mkdir -p src/a/closed; touch src/a/secret; chmod 700 src/a/*");
    sh_refused(1, "src/a/closed: Permission denied", "as_user mkbtreefs --from src img");
    sh_refused(1, "src/a/secret: Permission denied",
               "rmdir src/a/closed; as_user mkbtreefs --from src/ img");
    sh("[ ! -e img ]");
}

Test(bad_input, a_source_that_does_not_fit_the_cap_changes_nothing)
{
    sh("plain_tree old; mkdir src; head -c 3M /dev/urandom >src/large\n"
       "mkbtreefs --size 2M --from old img");
    sh_refused(1, "large: the image is full", "mkbtreefs --size 2M --from src new");
    sh_refused(1, "large: the image is full", "btreefsctl import img src");
    sh("[ ! -e new ]; holds img old; btreefsctl resize img 5M; btreefsctl import img src");
}

Test(bad_input, a_host_without_room_changes_nothing)
{
    sh("plain_tree old; mkdir src; head -c 5M /dev/urandom >src/large; mkbtreefs --from old img");
    sh_refused(1, "large: No space left", "ulimit -f 3000; mkbtreefs --from src new");
    sh_refused(1, "large: No space left", "ulimit -f 3000; btreefsctl import img src");
    sh("[ ! -e new ]; holds img old");
}

Test(bad_input, an_interrupted_run_leaves_no_image_and_an_old_one_as_it_was)
{
    sh("plain_tree old; seq 1500000 >large; tar -cf a.tar large\n"
       "mkdir work; mkbtreefs --from old work/img; cp work/img before");
    static const int signals[] = {SIGINT, SIGTERM, SIGHUP, SIGKILL};
    for (size_t i = 0; i < COUNT_OF(signals); i++) {
        const int number = signals[i], status = 128 + number;
        cr_assert_eq(sh_number("interrupt %d a.tar mkbtreefs --from - work/new", number), status);
        cr_assert_eq(sh_number("interrupt %d a.tar mkbtreefs -f --from - work/img", number),
                     status);
        sh("cmp before work/img");
        cr_assert_eq(sh_number("interrupt %d a.tar btreefsctl import work/img -", number), status);
        sh_prints("img", "holds work/img old; ls -A work");
        if (number != SIGKILL)
            cr_assert_eq(sh_number("stat -c %%s work/img"), sh_number("stat -c %%s before"));
        sh("cp before work/img");
    }
}

Test(bad_input, an_import_killed_at_any_flush_is_all_or_nothing)
{
    sh("plain_tree old; unix_tree new; mkbtreefs --from old before");
    int flush = 1;
    for (;
         sh_try("cp before img; killed_at fdatasync %d btreefsctl import img new", flush)->status ==
         0;
         flush++)
        sh("btreefsck img; rm -rf out; btreefsctl export img out\n"
           "same_tree old out || same_tree new out");
    cr_assert_gt(flush, 2);
    sh("holds img new");
}

Test(bad_input, a_missing_temporary_directory_is_named)
{
    sh_refused(
        1, "temporary file in /nonexistent: No such file or directory; set TMPDIR",
        "touch a; zip -q a.zip a; TMPDIR=/nonexistent mkbtreefs --from - img < <(cat a.zip)");
}
