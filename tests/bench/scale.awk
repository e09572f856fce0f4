# The tables of `make bench-scale`, but for latency's. Runs after stats.awk, on the results of the
# part named `part`.

BEGIN { MIB = 1048576 }

# Of the mounts at each size, keeps the one that took the most memory.
$3 == "inodes_held" { held = $4 }
$3 == "rss_bytes" && $4 > peak_rss[$2] + 0 { peak_rss[$2] = $4; peak_held[$2] = held }

# A figure in other units.
function scaled(subject, at, metric, divisor) {
    return number(quotient(figure(subject, at, metric), divisor))
}

# Lists a subject's sizes in `list`, and returns how many there are.
function sizes_of(subject, list,    i, n) {
    for (i = 1; i <= case_count; i++)
        if (subjects[i] == subject)
            list[++n] = sizes[i]
    return n + 0
}

function largest(subject, at, metric,    key) {
    key = subject SUBSEP at SUBSEP metric
    return key in samples ? sample[key, samples[key]] : ""
}

function change(subject, from, to, metric) {
    return quotient(figure(subject, to, metric), figure(subject, from, metric))
}

function ratios() {
    print ""
    table("measure | ratio")
}

function ratio_row(text, value) {
    table_row(text " | " times(value))
}

function directory_speed(    i, fs, at) {
    table("filesystem | files | creates/s | cold stats/s | µs per stat | " \
          "mount, ms | first entry, ms")
    for (i = 1; i <= case_count; i++) {
        fs = subjects[i]; at = sizes[i]
        table_row(fs " | " number(at) " | " scaled(fs, at, "creates_per_second", 1) " | " \
                  scaled(fs, at, "stats_per_second", 1) " | " \
                  number(quotient(1e6, figure(fs, at, "stats_per_second"))) " | " \
                  scaled(fs, at, "mount_microseconds", 1000) " | " \
                  scaled(fs, at, "first_entry_seconds", 0.001))
    }
    print "\nCreates are the last stretch of up to 100,000 before each size, measured once."
    print "Stats are of up to 100,000 different files, in random order, after a remount.\n"
}

function directory_memory(list, n,    i, at) {
    table("files | daemon's peak, MiB | inodes held | image, MiB | " \
          "btreefsck, s | µs per file | its peak, MiB")
    for (i = 1; i <= n; i++) {
        at = list[i]
        table_row(number(at) " | " number(quotient(peak_rss[at], MIB)) " | " \
                  number(peak_held[at]) " | " scaled("btreefs", at, "image_bytes", MIB) " | " \
                  scaled("btreefs", at, "fsck_seconds", 1) " | " \
                  scaled("btreefs", at, "fsck_seconds", at / 1e6) " | " \
                  scaled("btreefs", at, "fsck_rss_bytes", MIB))
    }
    print "\nOf the mounts at each size, the one that took the most memory is shown."
}

function directory(    list, n, top, span) {
    print "## One large directory\n\n" conditions
    directory_speed()
    if (!(n = sizes_of("btreefs", list)))
        return
    directory_memory(list, n)
    if ((top = list[n]) <= 100000)
        return
    span = " at " number(top) " files, against 100,000"
    ratios()
    ratio_row("create rate" span, change("btreefs", 100000, top, "creates_per_second"))
    ratio_row("cold stat rate" span, change("btreefs", 100000, top, "stats_per_second"))
}

function compressed_ratios(name, metric,    best) {
    best = figure("squashfuse", 1, metric)
    if (figure("squashfuse_ll", 1, metric) + 0 > best + 0)
        best = figure("squashfuse_ll", 1, metric)
    ratio_row(name ": two readers against one", change("btreefs", 1, 2, metric))
    ratio_row(name ": one reader against the faster squashfuse",
              quotient(figure("btreefs", 1, metric), best))
}

function compressed(    i, fs, at) {
    print "## Cold reads of a compressed image\n\n" conditions
    table("filesystem | readers | source tree, MiB/s | large files, MiB/s | image, MiB")
    for (i = 1; i <= case_count; i++) {
        fs = subjects[i]; at = sizes[i]
        if (at > 0)
            table_row(fs " | " at " | " scaled(fs, at, "tree_bytes_per_second", MIB) " | " \
                      scaled(fs, at, "large_bytes_per_second", MIB) " | " \
                      scaled(fs == "btreefs" ? fs : "squashfs", 0, "image_bytes", MIB))
    }
    print "\nbtreefs has --compress zstd; squashfs has zstd level 3 and its default block size."
    ratios()
    compressed_ratios("source tree", "tree_bytes_per_second")
    compressed_ratios("large files", "large_bytes_per_second")
}

function snapshots(    files, kept, n, m, i) {
    print "## Snapshots\n\n" conditions
    table("files | time to take one, ms | most space that one took, KiB")
    n = sizes_of("files", files)
    for (i = 1; i <= n; i++)
        table_row(number(files[i]) " | " scaled("files", files[i], "create_seconds", 0.001) " | " \
                  number(quotient(largest("files", files[i], "create_bytes"), 1024)))
    print "\nThe time is that of the whole btreefsctl command, on a live mount.\n"
    table("snapshots | small files/s | large file, MiB/s | mount, ms")
    m = sizes_of("snapshots", kept)
    for (i = 1; i <= m; i++)
        table_row(number(kept[i]) " | " scaled("snapshots", kept[i], "files_per_second", 1) " | " \
                  scaled("snapshots", kept[i], "mib_per_second", 1) " | " \
                  scaled("snapshots", kept[i], "mount_microseconds", 1000))
    ratios()
    ratio_row("time to take one, most files against fewest",
              change("files", files[1], files[n], "create_seconds"))
    ratio_row("small writes, against no snapshots",
              change("snapshots", 0, kept[2], "files_per_second"))
    ratio_row("large writes, against no snapshots",
              change("snapshots", 0, kept[2], "mib_per_second"))
    ratio_row("mount time, against no snapshots",
              change("snapshots", 0, kept[2], "mount_microseconds"))
}

END {
    if (part == "directory")
        directory()
    else if (part == "compressed")
        compressed()
    else
        snapshots()
}
