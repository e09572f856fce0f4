/* Import gives all the files of an archive under their own names, or says that it does not. */
#include "tests/support/shell.h"
#include "tests/tools/archives.h"

SCRATCH_SUITE(whole_source);

#define COMPOSED "caf\xc3\xa9"
#define DECOMPOSED "cafe\xcc\x81"
#define BOTH_NAMES DECOMPOSED "\n" COMPOSED

#define ONE_VOLUME "one volume of a set"

/* Imports without a word, and lists the image. */
#define LIST "mkbtreefs -f --from %s img 2>&1; btreefsctl ls -R img"

static void need_rar5(void)
{
    forge_rar5("probe.rar", 0, 0, 0, (const char *[]){"a", NULL});
    if (strstr(sh_try("mkbtreefs -f --from probe.rar img")->err, "RAR 5 needs libarchive 3.4"))
        skip_test("needs RAR 5 in libarchive");
}

Test(whole_source, the_start_decides_the_format_and_not_a_zip_at_the_end)
{
    sh("touch first inner; zip -q last.docx inner");
    foreach (pack, "printf '%s\\n' first last.docx | cpio --quiet -o >packed",
             "ar rc packed first last.docx", "tar -b 1 --format=v7 -cf packed first last.docx",
             "zip -q0 - first last.docx >packed", "7z a -bso0 -t7z -mx0 packed. first last.docx")
        sh_prints("first\nlast.docx", "rm -f packed; %s; " LIST, pack, "packed");
}

Test(whole_source, accents_stay_as_they_are_stored_in_every_format)
{
    sh("mkdir -p src/{" COMPOSED "," DECOMPOSED "}; echo 1 >src/" COMPOSED "/" DECOMPOSED "\n"
       "echo 2 >src/" DECOMPOSED "/" COMPOSED "; echo 3 >src/\xf0\x9f\x8c\xb3");
    foreach (pack, "7z a -bso0 -t7z ../packed. .", "7z a -bso0 -t7z -mhc=off -ms=off ../packed. .",
             "7z a -bso0 -tzip ../packed. .", "bsdtar --format 7zip -cf ../packed .",
             "bsdtar --format zip -cf ../packed .", "bsdtar --format pax -cf ../packed .",
             "bsdtar --format xar -cf ../packed *", "genisoimage -quiet -R -o ../packed .",
             "bsdtar --format iso9660 --options '!rockridge' -cf ../packed .")
        foreach (source, "packed", "<(gzip <packed)")
            sh("rm -rf packed out; (cd src; LC_ALL=C.UTF-8 %s); mkbtreefs -f --from %s img\n"
               "btreefsctl export img out; diff -r src out",
               pack, source);
    forge_rar4("a.rar", 0, 0, (const char16_t *[]){u"caf\u00e9", u"cafe\u0301", NULL});
    sh_prints(BOTH_NAMES, LIST, "a.rar");
}

Test(whole_source, accents_stay_as_they_are_stored_in_rar_5)
{
    need_rar5();
    forge_rar5("a.rar", 0, 0, 0, (const char *[]){COMPOSED, DECOMPOSED, NULL});
    sh_prints(BOTH_NAMES, LIST, "a.rar");
}

Test(whole_source, a_backslash_in_a_name_from_unix_is_no_separator)
{
    sh("touch 'a\\b'; zip -q a.zip a?b; 7z a -bso0 a.7z a?b");
    foreach (source, "a.zip", "a.7z")
        sh("mkbtreefs -f --from %s img; btreefsctl cat img 'a\\b'", source);
}

Test(whole_source, a_file_whose_data_is_missing_does_not_become_zeros)
{
    need_rar5();
    forge_rar5("a.rar", 0, 0, 100, (const char *[]){"copy", NULL});
    sh_refused(1, "a.rar: copy: ", "mkbtreefs -f --from a.rar img");
}

Test(whole_source, no_volume_of_a_tar_zip_or_7z_passes_for_the_whole)
{
    sh("for name in a b c d; do head -c 50000 /dev/urandom >$name; done\n"
       "zip -q -s 64k set.zip a b c d; 7z a -bso0 -v64k set.7z a b c d; 7z a -bso0 -v64k raw.zip a "
       "b c d\n"
       "for format in gnu posix; do tar -H $format -ML 80 -c -f$format.{1,2,3} a b c d; done\n"
       "tar --label=backup -ML 80 -c -flabel.{1,2,3} a b c d\n"
       "for part in *.*; do fails mkbtreefs --from $part img; done");
    foreach (part, "set.z01", "set.zip", "set.7z.001", "gnu.3", "posix.3", "label.3")
        sh_refused(1, ONE_VOLUME, "mkbtreefs --from %s img", part);
}

Test(whole_source, no_volume_of_a_rar_or_cabinet_passes_for_the_whole)
{
    const char16_t *names[] = {u"a", NULL};
    forge_rar4("first.rar", 0x101, 1, names);
    forge_rar4("last.rar", 0x001, 0, names);
    forge_rar4("only.rar", 0x101, 0, names);
    forge_rar5("first5.rar", 1, 1, 0, (const char *[]){"a", NULL});
    forge_rar5("last5.rar", 3, 0, 0, (const char *[]){"a", NULL});
    forge_cab("first.cab", 2);
    forge_cab("last.cab", 1);
    forge_cab("only.cab", 0);
    foreach (part, "first.rar", "last.rar", "first5.rar", "last5.rar", "first.cab", "last.cab")
        sh_refused(1, ONE_VOLUME, "mkbtreefs --from %s img", part);
    foreach (whole, "only.rar", "only.cab")
        sh_prints("a", LIST, whole);
}

Test(whole_source, what_follows_any_kind_of_archive_draws_a_warning)
{
    forge_rar4("a.rar", 0, 0, (const char16_t *[]){u"a", NULL});
    forge_cab("a.cab", 0);
    sh("touch a b; zip -q a.zip a; 7z a -bso0 a.7z a; genisoimage -quiet -R -o a.iso a\n"
       "tar -cf a.tar a; gzip -k a.tar; zstd -q a.tar; bzip2 -k a.tar; zip -q b.zip b");
    foreach (first, "a.rar", "a.cab", "a.zip", "a.7z", "a.iso", "a.tar.gz", "a.tar.zst",
             "a.tar.bz2") {
        sh_prints("a", LIST, first);
        foreach (source, "both", "<(cat both)") {
            sh_refused(0, "ignoring what follows the end",
                       "cat %s b.zip >both; mkbtreefs -f --from %s img", first, source);
            sh_prints("a", "btreefsctl ls img");
        }
    }
}

Test(whole_source, a_rar_that_is_cut_between_members_does_not_pass_in_silence)
{
    forge_rar4("a.rar", 0, 0, (const char16_t *[]){u"a", NULL});
    sh_refused(0, "has no end marker", "truncate -s -7 a.rar; mkbtreefs --from a.rar img");
    forge_rar5("a.rar", 0, 0, 0, (const char *[]){"a", NULL});
    sh_refused(1, "truncated", "truncate -s -8 a.rar; mkbtreefs --from a.rar new");
}

Test(whole_source, a_disc_with_udf_is_refused_or_draws_a_warning)
{
    sh("mkdir src; echo text >src/Holiday_photos.text; genisoimage -quiet -udf -o plain.iso src");
    sh_refused(1, "has its files in UDF", "mkbtreefs --from plain.iso img");
    foreach (tree, "-R", "-J") {
        sh_refused(0, "and not its UDF tree",
                   "genisoimage -quiet -udf %s -o a.iso src; mkbtreefs -f --from a.iso img", tree);
        sh_prints("text", "btreefsctl cat img Holiday_photos.text");
    }
    sh_refused(1, "in UDF alone",
               "truncate -s 40M src/large\n"
               "genisoimage -quiet -udf -R -hide large -o a.iso src; mkbtreefs --from a.iso new");
}

Test(whole_source, a_joliet_tree_keeps_its_data_links_and_times)
{
    sh("mkdir -p src/a/b src/many; seq 60000 >src/a/b/long; ln src/a/b/long src/same; touch "
       "src/many/{1..200}\n"
       "find src -exec touch -d @1500000000 {} +; TZ=XXX-2 genisoimage -quiet -J -o a.iso src\n"
       "mkbtreefs --from a.iso img; holds img src");
    foreach (length, "40000", "100000", "-400000")
        sh_refused(1, "truncated", "head -c %s a.iso >cut; mkbtreefs --from cut new", length);
}

Test(whole_source, a_tar_without_its_end_marker_needs_its_compression_or_a_flag_to_vouch)
{
    sh("echo text >a; tar --format=ustar -cf a.tar a");
    foreach (length, "517", "1024", "1100") {
        sh("head -c %s a.tar >cut", length);
        foreach (source, "<(gzip <cut)", "<(zstd <cut)", "<(xz <cut)", "<(bzip2 <cut)",
                 "cut --no-end-marker")
            sh_prints("text", "mkbtreefs -f --from %s img 2>&1; btreefsctl cat img a", source);
        foreach (source, "cut", "<(cat cut)", "<(split -b 512 --filter=gzip cut)")
            sh_refused(1, "give --no-end-marker", "btreefsctl import img %s", source);
    }
    foreach (source, "<(head -c 1536 a.tar)", "<(head -c 1536 a.tar | gzip)")
        sh_prints("a", LIST, source);
}

Test(whole_source, nothing_vouches_for_a_tar_that_ends_within_an_entry)
{
    sh("seq 200 >a; name=$(repeat n 150); echo text >$name");
    foreach (format, "gnu", "pax")
        sh("tar -H %s -b 1 -cf a.tar n*; tar -H %s -b 1 -cf b.tar a; size=$(stat -c %%s a.tar)\n"
           "for length in $(seq 256 256 $((size - 1536))); do\n"
           "    (head -c -1024 b.tar; head -c $length a.tar) | gzip >cut\n"
           "    fails mkbtreefs --no-end-marker --from cut img\n"
           "done",
           format, format);
}

Test(whole_source, a_changed_byte_in_an_export_is_noticed_in_every_compression)
{
    sh("mkdir src; head -c 300000 /dev/urandom >src/file; mkbtreefs --from src img");
    foreach (suffix, "tar.gz", "tar.xz", "tar.bz2", "tar.lz4", "tar.zst", "cpio.zst", "zip")
        sh("btreefsctl export img a.%s; printf XXXX | poke a.%s 150000; fails mkbtreefs --from "
           "a.%s new",
           suffix, suffix, suffix);
}

Test(whole_source, zstd_with_a_long_window_is_read)
{
    sh_prints("a", "touch a; " LIST, "<(tar -c a | zstd --long=30)");
}

Test(whole_source, modes_that_an_archive_does_not_have_are_the_usual_ones)
{
    forge_cab("a.cab", 0);
    /* Its header is not compressed, and ends with the attributes of its one file, then two zeros.
     */
    sh("touch A; chmod 666 A; genisoimage -quiet -o a.iso A; 7z a -bso0 -mhc=off unix.7z A\n"
       "python3 - <<'END'\n"
       "import struct, zlib\n"
       "data = bytearray(open('unix.7z', 'rb').read())\n"
       "data[-6:-2] = struct.pack('<I', 0x20)\n"
       "data[28:32] = struct.pack('<I', zlib.crc32(data[32:]))\n"
       "data[8:12] = struct.pack('<I', zlib.crc32(data[12:32]))\n"
       "open('windows.7z', 'wb').write(data)\n"
       "END");
    foreach (source, "a.cab", "a.iso", "windows.7z", "unix.7z")
        sh_prints(source[0] == 'u' ? "-rw-rw-rw-" : "-rw-r--r--",
                  "mkbtreefs -f --from %s img; btreefsctl ls -l img | cut -c -10", source);
    sh_prints("lrwxrwxrwx", "ln -s a link; tar --mode=755 -c link | mkbtreefs -f --from - img; "
                            "btreefsctl ls -l img | cut -c -10");
}
