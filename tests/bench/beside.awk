# The tables of `make bench-beside`. Runs after stats.awk, on beside.tsv; `many` is a count of files.

function rate_row(title, over, under, at) {
    table_row(title " | " number(figure(under, at, "rate")) " | " \
        ratio_and_range(over SUBSEP at SUBSEP "rate", under SUBSEP at SUBSEP "rate"))
}

function branch_row(files) {
    table_row(number(files) " | " number(1000 * figure("files" files, "branch", "seconds")) " | " \
        number(figure("files" files, "branch", "bytes") / 1024))
}

END {
    print conditions RANGE_NOTE "\n"
    table("the writer | alone | beside 16 idle readers")
    rate_row("small files/s", "readers16", "readers0", "small")
    rate_row("the same, with an fsync of each", "readers16", "readers0", "fsync")
    rate_row("unlinks/s", "readers16", "readers0", "unlink")
    rate_row("large file, MiB/s", "readers16", "readers0", "large")
    rate_row("random overwrites/s", "readers16", "readers0", "overwrite")
    print ""
    table("cold reads | of the base | through a branch")
    rate_row("small files/s", "branch", "base", "small")
    rate_row("large file, MiB/s", "branch", "base", "large")
    print ""
    table("files in the base | time to branch, ms | size of the branch, KiB")
    branch_row(10)
    branch_row(many)
}
