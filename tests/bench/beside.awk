# The tables of `make bench-beside`. Runs after stats.awk, on beside.tsv; `many` is a count of files.

function rate_row(title, over, under, at) {
    table_row(title " | " number(figure(under, at, "rate")) " | " \
        ratio_and_range(over SUBSEP at SUBSEP "rate", under SUBSEP at SUBSEP "rate") " | " \
        ratio_and_range(over SUBSEP at SUBSEP "cpu", under SUBSEP at SUBSEP "cpu"))
}

function branch_row(files) {
    table_row(number(files) " | " number(1000 * figure("files" files, "branch", "seconds")) " | " \
        number(figure("files" files, "branch", "bytes") / 1024))
}

END {
    print conditions RANGE_NOTE "\n"
    table("the writer | alone | beside 16 idle readers | the daemon's CPU time")
    rate_row("small files/s", "readers16", "readers0", "small")
    rate_row("the same, with an fsync of each", "readers16", "readers0", "fsync")
    rate_row("unlinks/s", "readers16", "readers0", "unlink")
    rate_row("large file, MiB/s", "readers16", "readers0", "large")
    rate_row("random overwrites/s", "readers16", "readers0", "overwrite")
    print ""
    table("cold reads | of the base | through a branch | the daemon's CPU time")
    rate_row("small files/s", "branch", "base", "small")
    rate_row("large file, MiB/s", "branch", "base", "large")
    print ""
    table("files in the base | time to branch, ms | size of the branch, KiB")
    branch_row(10)
    branch_row(many)
    print ""
    table("4 KiB of a 75 MiB file are changed | KiB that the branch then uses more")
    table_row("plain | " number(figure("none", "change", "bytes") / 1024))
    table_row("compressed | " number(figure("zstd", "change", "bytes") / 1024))
}
