# The table of `make bench-backup`. Runs after stats.awk, on backup.tsv.

function kibibytes(subject, input) {
    return number(quotient(figure(subject, input, "bytes"), 1024))
}

function backup_row(input, title, peer, peer_title,    theirs, ours) {
    theirs = peer SUBSEP input SUBSEP "seconds"; ours = "send" SUBSEP input SUBSEP "seconds"
    if (theirs in samples)
        table_row(title " | " number(median(ours)) " | " peer_title " | " number(median(theirs)) \
                  " | " ratio_and_range(theirs, ours) " | " kibibytes("send", input) " | " \
                  kibibytes("source", input) " | " kibibytes("copy", input))
}

END {
    print "## Backups\n\n" conditions
    table("input | seconds | peer | its seconds | speed against it | stream KiB | image KiB | " \
          "copy KiB")
    backup_row("changes", "10 changed files among " number(figure("source", "changes", "files")),
               "rsync", "`rsync -a --delete`")
    backup_row("none", "source tree", "export", "export and import")
    backup_row("zstd", "source tree, compressed", "export", "export and import")
    print "\n" RANGE_NOTE
    if (("rename" SUBSEP "zstd" SUBSEP "bytes") in samples)
        print "Renaming the whole source tree sends " number(figure("rename", "zstd", "bytes")) " bytes."
}
