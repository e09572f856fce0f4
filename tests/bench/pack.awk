# The tables of bench-pack. Needs stats.awk.

function mebibytes(subject, metric) {
    return quotient(figure(subject, 0, metric), 1048576)
}

function tool_row(input, title, subject) {
    table_row(input " | " title " | " number(figure(subject, 0, "seconds")) " | " \
              number(figure(subject, 0, "cpu_seconds")) " | " \
              number(mebibytes(subject, "peak_bytes")) " | " \
              number(mebibytes(subject, "image_bytes")))
}

function speed_row(title, ours, theirs, bound,    value) {
    value = quotient(figure(theirs, 0, "seconds"), figure(ours, 0, "seconds"))
    table_row(title " | " times(value) " | ≥ " bound "× | " at_least(value, bound))
}

END {
    print conditions "The source tree has " number(figure("tree", 0, "entries")) " entries and " \
          number(mebibytes("tree", "bytes")) " MiB.\n"
    empties = number(figure("many", 0, "entries")) " empty files"
    table("input | tool | seconds | CPU seconds | peak MiB | image MiB")
    tool_row("source tree", "`mkbtreefs --from`", "btreefs")
    tool_row("source tree", "`mke2fs -d`", "mke2fs")
    tool_row("source tree", "`mkfs.erofs`", "erofs")
    tool_row("source tree", "`mkbtreefs --compress zstd --from`", "btreefs-zstd")
    tool_row("source tree", "`mksquashfs -comp zstd -Xcompression-level 3`", "squashfs")
    tool_row(empties, "`mkbtreefs --from`, from a tar", "btreefs-many")
    tool_row(empties, "created on kernel ext4", "ext4")

    print ""
    table("btreefs | measured | target | met")
    speed_row("speed against `mke2fs -d`", "btreefs", "mke2fs", 2)
    speed_row("speed against `mkfs.erofs`", "btreefs", "erofs", 1)
    speed_row("speed with zstd against `mksquashfs`", "btreefs-zstd", "squashfs", 1)
    share = quotient(figure("btreefs-zstd", 0, "image_bytes"), figure("tree", 0, "bytes"))
    table_row("size with zstd, of the files' bytes | " (share ? sprintf("%.3f", share) : "-") \
              " | ≤ 0.28 | " at_most(share, 0.28))
    speed_row("speed with " empties " against ext4", "btreefs-many", "ext4", 3)
    peak = mebibytes("btreefs-many", "peak_bytes")
    table_row("peak MiB with " empties " | " number(peak) " | ≤ 256 (the cache) + 100 | " \
              at_most(peak, 356))
    equal = figure("export", 0, "equal") + 0
    table_row("export unpacked by GNU tar, against the source | " (equal ? "equal" : "failed") \
              " | equal | " at_least(equal, 1))
}
