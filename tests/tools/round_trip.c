/* What goes into an image comes out of it, by every way in and out. */
#include "tests/support/shell.h"
#include "tests/tools/archives.h"

SCRATCH_SUITE(round_trip);

Test(round_trip, a_directory_keeps_all_its_metadata)
{
    sh("full_tree src");
    foreach (options, "", "--compress zstd", "--compress zstd:19 --max-keys 3 --threads 5")
        sh("mkbtreefs --force %s --from src img; holds img src", options);
}

Test(round_trip, import_into_an_existing_image_keeps_all_metadata)
{
    sh("full_tree src; mkbtreefs img; btreefsctl import img src; holds img src");
}

Test(round_trip, a_pax_archive_from_gnu_tar_keeps_all_metadata)
{
    sh("full_tree src; cp -a --remove-destination src/fifo other-fifo\n" /* tar links no FIFOs */
       "mv other-fifo src/same-fifo");
    foreach (version, "0.0", "0.1", "1.0")
        sh("full_tar -C src --format=pax --sparse-version=%s -cf src.tar .\n"
           "mkbtreefs --force --from src.tar img; holds img src",
           version);
}

Test(round_trip, gnu_tar_unpacks_an_export_with_all_metadata)
{
    sh("full_tree src; mkbtreefs --from src img; mkdir out\n"
       "btreefsctl export img - | full_tar -C out -xpf - 2>warnings\n"
       "same_tree src out; fails grep -v hdrcharset warnings >&2");
}

Test(round_trip, an_export_piped_into_an_import_keeps_all_metadata)
{
    sh("full_tree src; mkbtreefs --from src img\n"
       "btreefsctl export img - | mkbtreefs --from - copy; holds copy src");
}

Test(round_trip, every_dialect_of_tar_is_read)
{
    sh("unix_tree src");
    foreach (options, "--format=gnu", "--format=oldgnu", "--format=ustar", "--format=pax",
             "--label=backup", "--listed-incremental=state", "--blocking-factor=1",
             "--format=pax --pax-option=comment=global")
        sh("tar -C src %s -cf src.tar .; mkbtreefs -f --from src.tar img; holds img src", options);
    sh("plain_tree old; tar -C old --format=v7 -cf old.tar .\n"
       "mkbtreefs -f --from old.tar img; holds img old");
}

Test(round_trip, every_compression_is_read_from_a_file_and_from_a_pipe)
{
    sh("unix_tree src; tar -C src -cf src.tar .");
    foreach (compress, "gzip", "bzip2", "xz -0", "xz -0 --format=lzma", "zstd", "lz4")
        sh("%s <src.tar >packed; mkbtreefs -f --from packed img; holds img src\n"
           "cat packed | mkbtreefs -f --from - img; holds img src",
           compress);
}

Test(round_trip, streams_that_were_compressed_in_parts_are_read_whole)
{
    sh("unix_tree src; tar -C src -cf src.tar .");
    foreach (compress, "gzip", "bzip2", "xz -0", "zstd")
        sh("split -b 100000 --filter='%s' src.tar >packed\n"
           "mkbtreefs -f --from packed img; holds img src",
           compress);
}

Test(round_trip, every_dialect_of_cpio_is_read)
{
    sh("unix_tree src");
    foreach (format, "newc", "crc", "odc", "bin")
        sh("(cd src; find . -depth | cpio --quiet --renumber-inodes -o -H %s) |\n"
           "    mkbtreefs -f --from - img; holds img src",
           format);
}

Test(round_trip, a_zip_is_read_from_a_file_and_from_a_pipe)
{
    sh("plain_tree src/top; odd_names src/top/names; touch -d @1500000000 src/top");
    foreach (options, "", "-0", "-fz")
        sh("rm -f src.zip; (cd src; zip -qry %s ../src.zip top)\n"
           "mkbtreefs -f --from src.zip img; cat src.zip | btreefsctl import img - piped\n"
           "rm -rf a b; btreefsctl export img a top; btreefsctl export img b piped/top\n"
           "same_tree src/top a; same_tree src/top b",
           options);
}

Test(round_trip, an_ar_archive_is_read)
{
    sh_prints("a-name-too-long-for-a-header\nshort\ntext",
              "echo text >a-name-too-long-for-a-header; touch short; ar rcsD a.a a-name* short\n"
              "mkbtreefs --from a.a img; btreefsctl ls img; btreefsctl cat img a-name*");
}

Test(round_trip, seven_zip_iso_9660_and_xar_are_read)
{
    sh("plain_tree src/top; tar -C src -cf src.tar top");
    foreach (format, "iso9660", "xar", "7zip") {
        repack_tar("src.tar", format, "packed");
        if (strcmp(format, "7zip") == 0) /* it has no owners */
            sh("chown -hR 0:0 src");
        foreach (source, "packed", "<(cat packed)")
            sh("mkbtreefs -f --from %s img; btreefsck img\n"
               "rm -rf out; btreefsctl export img out top; same_tree src/top out",
               source);
        foreach (length, "100", "70000")
            sh("head -c %s packed >cut; fails mkbtreefs --from cut new 2>err\n"
               "grep 'new: cut: ' err", /* some versions of libxml2 add a line */
               length);
    }
}

Test(round_trip, the_suffix_chooses_the_compression_of_a_tar)
{
    static const char *const kinds[][2] = {
        {"tar", "cat"},         {"tar.gz", "gzip -d"}, {"TGZ", "gzip -d"}, {"tar.bz2", "bzip2 -d"},
        {"tbz2", "bzip2 -d"},   {"tar.xz", "xz -d"},   {"txz", "xz -d"},   {"tzst", "zstd -d"},
        {"tar.zst", "zstd -d"}, {"tar.lz4", "lz4 -d"}};
    sh("unix_tree src; mkbtreefs --from src img; btreefsctl export img - >plain");
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        sh("btreefsctl export img out.%s; %s <out.%s | cmp - plain", kinds[i][0], kinds[i][1],
           kinds[i][0]);
}

Test(round_trip, gnu_cpio_unpacks_an_export)
{
    sh("unix_tree src; mkbtreefs --from src img; btreefsctl export img out.cpio\n"
       "mkdir out; cpio --quiet -D out -idm <out.cpio\n"
       /* cpio sets no times of directories and symlinks. */
       "find out \\( -type d -o -type l \\) -exec touch -h -d @1500000000 {} +; same_tree src out");
    foreach (suffix, "cpio", "cpio.gz", "cpio.xz", "cpio.zst")
        sh("btreefsctl export img again.%s; mkbtreefs -f --from again.%s copy; holds copy src",
           suffix, suffix);
}

Test(round_trip, unzip_unpacks_an_export)
{
    sh("plain_tree src/top; mkbtreefs --from src img; btreefsctl export img out.zip\n"
       "unzip -qX out.zip -d out; touch -h -d @1500000000 out/top/shortcut\n"
       "same_tree src/top out/top");
}

Test(round_trip, holes_stay_holes)
{
    sh("mkdir src; truncate -s 1T src/sparse; echo data | poke src/sparse 5000000000\n"
       "mkbtreefs --from src a.img; btreefsctl export a.img out");
    foreach (archiver, "tar -C src -Sc .", "tar -C src --format=pax -Sc .",
             "btreefsctl export a.img -") {
        sh("%s | mkbtreefs -f --from - b.img", archiver);
        cr_assert_eq(sh_number("field b.img data_bytes"), 4096, "%s", archiver);
    }
    sh("mkdir untarred; btreefsctl export b.img - | tar -C untarred -x");
    foreach (dir, "out", "untarred") {
        cr_assert_eq(sh_number("stat -c %%s %s/sparse", dir), 1LL << 40);
        cr_assert_leq(sh_number("du -k %s/sparse", dir), 64);
        sh("cmp -i 4999000000 -n 2000000 src/sparse %s/sparse", dir);
    }
}

Test(round_trip, a_tree_deeper_than_path_max_needs_few_descriptors)
{
    sh("name=$(repeat d 50); mkdir src\n"
       "(cd src; for i in {1..150}; do mkdir $name; cd $name; done; echo deep >a; ln a b)\n"
       "ulimit -n 64; mkbtreefs --from src img; btreefsctl export img out\n"
       "btreefsctl export img - | mkbtreefs --from - copy\n"
       "diff <(btreefsctl ls -lR img) <(btreefsctl ls -lR copy)");
    sh_prints("151 2 deep", "find out -name b -printf '%%d %%n ' -execdir cat {} \\;");
}

Test(round_trip, acls_that_tar_wrote_only_as_text_are_kept)
{
    sh("mkdir -p src/dir; touch src/file; setfacl -m u:4321:rw,g:daemon:r src/file\n"
       "setfacl -m d:u:daemon:rx src/dir; tar -C src --acls -cf src.tar .\n"
       "mkbtreefs --from src.tar img; holds img src");
}

Test(round_trip, what_follows_a_sparse_file_of_over_8_gib_in_an_export_is_read)
{
    sh("mkdir src out; echo first >src/a; truncate -s 9G src/a; echo last >src/z\n"
       "mkbtreefs --from src img; btreefsctl export img a.tar.gz; tar -C out -xf a.tar.gz");
    sh_prints("last\nlast", "cat out/z; mkbtreefs --from a.tar.gz copy; btreefsctl cat copy z");
}
