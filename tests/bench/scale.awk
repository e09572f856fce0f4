# The tables of `make bench-scale`. Runs after stats.awk, on the results of the part named `part`.

BEGIN { MIB = 1048576 }

# Of the mounts at each size, keeps the one that came closest to its bound.
$3 == "inodes_held" { held = $4 }
$3 == "bound_bytes" { bound = $4 }
$3 == "rss_bytes" && $4 / bound > quotient(peak_rss[$2], peak_bound[$2]) + 0 {
    peak_rss[$2] = $4; peak_bound[$2] = bound; peak_held[$2] = held
}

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

function targets() {
    print ""
    table("measure | result | target | met")
}

function floor_row(text, value, limit) {
    table_row(text " | " times(value) " | at least " limit "× | " at_least(value, limit))
}

function ceiling_row(text, value, limit) {
    table_row(text " | " times(value) " | at most " limit "× | " at_most(value, limit))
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
    table("files | daemon's peak, MiB | inodes held | bound, MiB | met | image, MiB | " \
          "btreefsck, s | µs per file | its peak, MiB")
    for (i = 1; i <= n; i++) {
        at = list[i]
        table_row(number(at) " | " number(quotient(peak_rss[at], MIB)) " | " \
                  number(peak_held[at]) " | " number(quotient(peak_bound[at], MIB)) " | " \
                  at_most(peak_rss[at], peak_bound[at]) " | " \
                  scaled("btreefs", at, "image_bytes", MIB) " | " \
                  scaled("btreefs", at, "fsck_seconds", 1) " | " \
                  scaled("btreefs", at, "fsck_seconds", at / 1e6) " | " \
                  scaled("btreefs", at, "fsck_rss_bytes", MIB))
    }
    print "\nThe bound is the cache size, plus 32 MiB, plus 32 bytes per inode held by the kernel."
    print "Of the mounts at each size, the one closest to its bound is shown."
}

function directory(    list, n, top, span, mib) {
    print "## One large directory\n\n" conditions
    directory_speed()
    if (!(n = sizes_of("btreefs", list)))
        return
    directory_memory(list, n)
    if ((top = list[n]) <= 100000)
        return
    span = " at " number(top) " files, against 100,000"
    mib = quotient(figure("btreefs", top, "fsck_rss_bytes"), MIB)
    targets()
    floor_row("create rate" span, change("btreefs", 100000, top, "creates_per_second"), 0.6)
    floor_row("cold stat rate" span, change("btreefs", 100000, top, "stats_per_second"), 0.6)
    table_row("btreefsck's peak memory | " number(mib) " MiB | under 1 GiB | " at_most(mib, 1024))
}

function compressed_targets(name, metric,    best) {
    best = figure("squashfuse", 1, metric)
    if (figure("squashfuse_ll", 1, metric) + 0 > best + 0)
        best = figure("squashfuse_ll", 1, metric)
    floor_row(name ": two readers against one", change("btreefs", 1, 2, metric), 1.4)
    floor_row(name ": one reader against the faster squashfuse",
              quotient(figure("btreefs", 1, metric), best), 2)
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
    targets()
    compressed_targets("source tree", "tree_bytes_per_second")
    compressed_targets("large files", "large_bytes_per_second")
}

function latency_row(place, at, who) {
    table_row(place " | " who " | " scaled(place, at, who "_count", 1) " | " \
              scaled(place, at, who "_median", 1) " | " scaled(place, at, who "_p999", 1) " | " \
              number(largest(place, at, who "_worst")))
}

function latency(    i) {
    print "## Latency under sustained creates\n\n" conditions
    table("image on | operation | count | median, µs | 99.9th percentile, µs | worst, µs")
    for (i = 1; i <= case_count && subjects[i] != "idle"; i++) {
        latency_row(subjects[i], sizes[i], "create")
        latency_row(subjects[i], sizes[i], "read")
    }
    print "\nReads are 4 KiB with O_DIRECT, so each reaches the daemon. Worst is over all rounds.\n"
    table("image on | bytes to storage per create | bytes in write calls per create")
    for (i = 1; i <= case_count && subjects[i] != "idle"; i++)
        table_row(subjects[i] " | " scaled(subjects[i], sizes[i], "stored_per_create", 1) " | " \
                  scaled(subjects[i], sizes[i], "passed_per_create", 1))
    print "\nThese are write_bytes and wchar in the daemon's /proc/PID/io. The second also counts"
    print "its replies to the kernel, the reader's data among them."
    if (i <= case_count)
        print "\nLeft alone for " sizes[i] " seconds, the daemon used " \
            scaled("idle", sizes[i], "idle_cpu_microseconds", 1) " µs of CPU time and wrote " \
            scaled("idle", sizes[i], "idle_bytes", 1) " bytes."
}

function snapshots(    files, kept, n, m, i, kib) {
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
    targets()
    ceiling_row("time to take one, most files against fewest",
                change("files", files[1], files[n], "create_seconds"), 2)
    kib = quotient(largest("files", files[n], "create_bytes"), 1024)
    table_row("space of one | " number(kib) " KiB | under 64 KiB | " at_most(kib, 64))
    floor_row("small writes, against no snapshots",
              change("snapshots", 0, kept[2], "files_per_second"), 0.8)
    floor_row("large writes, against no snapshots",
              change("snapshots", 0, kept[2], "mib_per_second"), 0.8)
    ceiling_row("mount time, against no snapshots",
                change("snapshots", 0, kept[2], "mount_microseconds"), 1.2)
}

END {
    if (part == "directory")
        directory()
    else if (part == "compressed")
        compressed()
    else if (part == "latency")
        latency()
    else
        snapshots()
}
