# The table of the latency part. Runs after stats.awk, on latency.tsv, whose lines name their own
# scene and measure.

NF == 4 && !(($2, $3) in listed) {
    listed[$2, $3] = 1
    scenes[++line_count] = $2
    measures[line_count] = $3
}

NF == 4 { measured[$1] = 1 }

function median_and_range(key,    low, high) {
    if (!(key in samples))
        return "-"
    low = number(sample[key, 1]); high = number(sample[key, samples[key]])
    return number(median(key)) (low == high ? "" : " (" low "–" high ")")
}

function print_line(i,    ours, theirs, cells) {
    ours = "btreefs" SUBSEP scenes[i] SUBSEP measures[i]
    theirs = "baseline" SUBSEP scenes[i] SUBSEP measures[i]
    if ("baseline" in measured)
        cells = " | " median_and_range(theirs) " | " ratio_and_range(ours, theirs)
    table_row((scenes[i] == scenes[i - 1] ? "" : scenes[i]) " | " measures[i] " | " \
              median_and_range(ours) cells)
}

END {
    print "## Latency and full images\n\n" conditions
    table("case | measure | btreefs" ("baseline" in measured ? " | baseline | to baseline" : ""))
    for (i = 1; i <= line_count; i++)
        print_line(i)
    print "\nMedians, and in brackets the lowest and the highest that one round gave."
    print "Images are on disk unless a case says otherwise."
    print "The reader is another process, which reads 4 KiB of an unrelated file every 2 ms,"
    print "or every 0.2 ms beside creates. It uses O_DIRECT, so each read reaches the daemon."
    print "Bytes in write calls and to storage are wchar and write_bytes in the daemon's"
    print "/proc/PID/io. The first also counts its replies, the reader's data among them."
}
