# The table of `make bench`. Runs after stats.awk, on rows.tsv and compare.tsv.

function rate_cell(row, fs,    key, text) {
    key = row SUBSEP fs
    if (!(key in samples))
        return "-"
    text = number(median(key))
    if (key in stopped) {
        text = text "†"
        any_stopped = 1
    }
    return fs == "ext4" ? text : text " (" number(median(key SUBSEP "cpu")) ")"
}

function ratio_cell(row, other) {
    if (other == "baseline")
        return ratio_and_range(row SUBSEP "btreefs", peer_key(row, other))
    return times(ratio(row, other))
}

function print_row(row,    i, cells, ratios, key, full_size) {
    for (i = 1; i <= filesystem_count; i++) {
        key = row SUBSEP filesystems[i]
        if (filesystems[i] in measured)
            cells = cells " | " rate_cell(row, filesystems[i])
        if (filesystems[i] in compared)
            ratios = ratios " | " ratio_cell(row, filesystems[i])
        if (key in samples && size[key] > full_size + 0)
            full_size = size[key]
        if (key in samples && samples[key] > rounds)
            rounds = samples[key]
    }
    if (!full_size)
        return
    if ((row, "fuse2fs") in samples && !small_note)
        small_note = "\n‡ fuse2fs runs at smaller sizes, which it can finish: " \
            number(size[row, "fuse2fs"]) " in the first row, and the others in proportion."
    table_row(label[row] ", " unit[row] " | " number(full_size) cells ratios " | " \
              spread(row SUBSEP "btreefs"))
}

END {
    filesystem_count = split("btreefs baseline ntfs-3g fuse2fs ext4", filesystems, " ")
    for (i = 1; i <= filesystem_count; i++) {
        fs = filesystems[i]
        if (!(fs in measured))
            continue
        titles = titles " | " fs (fs == "fuse2fs" ? "‡" : "")
        if (fs != "btreefs" && fs != "fuse2fs") {
            compared[fs] = 1
            ratio_titles = ratio_titles " | to " fs
        }
    }
    print "## Against the peers\n\n" conditions
    table("workload | size" titles ratio_titles " | spread")
    for (i = 1; i <= row_count; i++)
        print_row(rows[i])
    print "\nMedians of " rounds + 0 (rounds == 1 ? " round" : " rounds") \
        ". In brackets: the daemon's CPU time, in µs per file, MiB or operation."
    print "Spread is btreefs's fastest round less its slowest, over the median."
    if ("baseline" in measured && rounds > 1)
        print RANGE_NOTE
    print "Reads follow a remount and are checked; writes are timed until they are in the image."
    if (any_stopped)
        print "\n† Stopped at the time limit; the rate is that of the part done."
    if (small_note)
        print small_note
}
