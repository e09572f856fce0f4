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

function target_cell(row) {
    if (target[row] == "-")
        return "none"
    return target[row] "× " peer[row] \
        (ext4_target[row] == "-" ? "" : ", " ext4_target[row] "× ext4")
}

function met_cell(row,    text) {
    if (target[row] == "-")
        return "-"
    text = at_least(ratio(row, peer[row]), target[row])
    return ext4_target[row] == "-" ? text : text ", " at_least(ratio(row, "ext4"), ext4_target[row])
}

function spread_cell(key) {
    if (!(key in samples) || samples[key] < 2)
        return "-"
    return sprintf("%.0f%%", 100 * (sample[key, samples[key]] - sample[key, 1]) / median(key))
}

function print_row(row,    i, cells, key, full_size) {
    for (i = 1; i <= filesystem_count; i++) {
        key = row SUBSEP filesystems[i]
        if (filesystems[i] in measured)
            cells = cells " | " rate_cell(row, filesystems[i])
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
    table_row(label[row] ", " unit[row] " | " number(full_size) cells " | " \
              times(ratio(row, "ntfs-3g")) " | " times(ratio(row, "ext4")) " | " \
              target_cell(row) " | " met_cell(row) " | " spread_cell(row SUBSEP "btreefs"))
}

END {
    filesystem_count = split("btreefs ntfs-3g fuse2fs ext4", filesystems, " ")
    for (i = 1; i <= filesystem_count; i++)
        if (filesystems[i] in measured)
            titles = titles " | " filesystems[i] (filesystems[i] == "fuse2fs" ? "‡" : "")
    print "## Against the peers\n\n" conditions
    table("workload | size" titles " | to ntfs-3g | to ext4 | target | met | spread")
    for (i = 1; i <= row_count; i++)
        print_row(rows[i])
    print "\nMedians of " rounds + 0 (rounds == 1 ? " round" : " rounds") \
        ". In brackets: the daemon's CPU time, in µs per file, MiB or operation."
    print "Spread is btreefs's fastest round less its slowest, over the median."
    print "Reads follow a remount and are checked; writes are timed until they are in the image."
    if (any_stopped)
        print "\n† Stopped at the time limit; the rate is that of the part done."
    if (small_note)
        print small_note
}
