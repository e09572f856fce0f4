# The tables of `make bench-sharing`. Runs after stats.awk, on sharing.tsv.

function mebibytes(subject, at, metric) {
    return number(quotient(figure(subject, at, metric), 1048576))
}

function size_row(at, title,    share) {
    share = quotient(figure("btreefs", at, "bytes"), figure("squashfs", at, "bytes"))
    if (share)
        table_row(title " | " mebibytes("btreefs", at, "bytes") " | " \
                  mebibytes("squashfs", at, "bytes") " | " sprintf("%.3f×", share))
}

function memory_row(at, title) {
    if (figure("btreefs", at, "bytes"))
        table_row(title " | " mebibytes("btreefs", at, "bytes") " | " \
                  mebibytes("btreefs", at, "peak_bytes"))
}

function speed_row(at, ours, theirs, title, peer) {
    ours = ours SUBSEP at SUBSEP "seconds"; theirs = theirs SUBSEP at SUBSEP "seconds"
    if (ours in samples)
        table_row(title " | " sprintf("%.3f", median(ours)) " | " peer " | " \
                  sprintf("%.3f", median(theirs)) " | " ratio_and_range(theirs, ours))
}

END {
    print "## Sharing and packing\n\n" conditions
    table("input | btreefs MiB | SquashFS MiB | size against it")
    size_row("tree", "source tree")
    size_row("environment", "conda environment")
    size_row("environments", "two similar ones")
    print ""
    table("input, from a tar | image MiB | peak memory MiB")
    memory_row("empty", "empty files")
    memory_row("once", "source tree")
    memory_row("tenfold", "ten such trees, no two files alike")
    print ""
    table("work | seconds | peer | its seconds | speed against it")
    speed_row("listing", "btreefs", "squashfuse_ll", "read the tree in listing order", "squashfuse_ll")
    speed_row("random", "btreefs", "squashfuse_ll", "read it in random order", "squashfuse_ll")
    speed_row("copy", "format2", "format1", "`cp` of a large file", "format 1")
    speed_row("overwrite", "zstd", "none", "overwrite pages of a compressed file", "uncompressed")
    print "\n" RANGE_NOTE
    if (figure("format2", "copy", "bytes"))
        print "The copy takes " mebibytes("format2", "copy", "bytes") " MiB, and in format 1 " \
              mebibytes("format1", "copy", "bytes") ". The overwrites write " \
              times(figure("zstd", "overwrite", "written")) " their bytes, and uncompressed " \
              times(figure("none", "overwrite", "written")) "."
}
