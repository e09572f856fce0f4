# The table of `make bench-pack`. Runs after stats.awk, on pack.tsv.

function mebibytes(fs, pack, metric) {
    return number(quotient(figure(fs, pack, metric), 1048576))
}

function tool_row(input, pack, fs, title,    theirs, ours) {
    theirs = fs SUBSEP pack SUBSEP "seconds"; ours = "btreefs" SUBSEP pack SUBSEP "seconds"
    if (theirs in samples)
        table_row(input " | " title " | " number(median(theirs)) " | " spread(theirs) " | " \
                  number(figure(fs, pack, "cpu_seconds")) " | " \
                  mebibytes(fs, pack, "peak_bytes") " | " mebibytes(fs, pack, "image_bytes") " | " \
                  (fs == "btreefs" ? "-" : ratio_and_range(theirs, ours)))
}

function btreefs_rows(input, pack, title) {
    tool_row(input, pack, "btreefs", title)
    tool_row(input, pack, "baseline", "the same, of the baseline")
}

END {
    print "## Packing\n\n" conditions
    table("input | tool | seconds | spread | CPU seconds | peak MiB | image MiB | " \
          "btreefs's speed against it")
    btreefs_rows("source tree", "tree", "`mkbtreefs --from`")
    tool_row("source tree", "tree", "ext4", "`mke2fs -d`")
    tool_row("source tree", "tree", "erofs", "`mkfs.erofs`")
    btreefs_rows("source tree", "zstd", "`mkbtreefs --compress zstd --from`")
    tool_row("source tree", "zstd", "squashfs", "`mksquashfs -comp zstd -Xcompression-level 3`")
    empties = number(figure("source", "many", "entries")) " empty files"
    btreefs_rows(empties, "many", "`mkbtreefs --from`, from a tar")
    tool_row(empties, "many", "ext4", "created on kernel ext4")

    print "\nSpread is the slowest round less the fastest, over the median.\n" RANGE_NOTE
    if (figure("source", "tree", "entries"))
        print "The source tree has " number(figure("source", "tree", "entries")) " entries and " \
              mebibytes("source", "tree", "bytes") " MiB."
    if (figure("btreefs", "export", "equal"))
        print "Packed, exported and unpacked by GNU tar, it equals the source."
}
