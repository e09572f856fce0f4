# What the reports share: samples and their medians, number formats, and the files' common lines.

BEGIN { FS = "\t" }

FILENAME ~ /rows\.tsv$/ {
    if (!/^#/) {
        rows[++row_count] = $1
        unit[$1] = $2; peer[$1] = $3; target[$1] = $4; ext4_target[$1] = $5; label[$1] = $6
    }
    next
}

FNR == 1 { columns_seen = 0 }
/^#/ { conditions = conditions substr($0, 3) "\n"; next }
!columns_seen++ { next }

# compare.tsv: row, filesystem, round, size, done, seconds, daemon's CPU seconds.
NF == 7 {
    add($1 SUBSEP $2, $5 / $6)
    add($1 SUBSEP $2 SUBSEP "cpu", 1e6 * $7 / $5)
    size[$1, $2] = $4
    if ($5 < $4)
        stopped[$1, $2] = 1
    measured[$2] = 1
}

# The parts of bench-scale: subject, size, metric, value.
NF == 4 {
    add($1 SUBSEP $2 SUBSEP $3, $4)
    if (!(($1, $2) in known)) {
        known[$1, $2] = 1
        subjects[++case_count] = $1
        sizes[case_count] = $2
    }
}

# Keeps each key's samples in ascending order.
function add(key, value,    i) {
    for (i = ++samples[key]; i > 1 && sample[key, i - 1] > value + 0; i--)
        sample[key, i] = sample[key, i - 1]
    sample[key, i] = value + 0
}

# "" stands for a figure that was not measured, here and in the functions below.
function median(key,    n) {
    if (!(key in samples))
        return ""
    n = samples[key]
    return (sample[key, int((n + 1) / 2)] + sample[key, int(n / 2) + 1]) / 2
}

function figure(subject, at, metric) {
    return median(subject SUBSEP at SUBSEP metric)
}

function quotient(a, b) {
    return a == "" || b == "" || b == 0 ? "" : a / b
}

# Only btreefs has noxattr, so that row is compared with the peers' plain ls -l.
function ratio(row, other) {
    return quotient(median(row SUBSEP "btreefs"),
                    median((row == "ls-noxattr" ? "ls" : row) SUBSEP other))
}

function number(value,    text, groups) {
    if (value == "")
        return "-"
    if (value < 100 && value != int(value))
        return sprintf(value < 10 ? "%.2f" : "%.1f", value)
    for (text = sprintf("%.0f", value); text ~ /[0-9][0-9][0-9][0-9]$/; sub(/...$/, "", text))
        groups = "," substr(text, length(text) - 2) groups
    return text groups
}

function times(value) {
    return value == "" ? "-" : sprintf("%.2f×", value)
}

function at_least(value, bound) {
    return value == "" ? "-" : value >= bound + 0 ? "yes" : "**no**"
}

function at_most(value, bound) {
    return value == "" ? "-" : value <= bound + 0 ? "yes" : "**no**"
}

# Begins a Markdown table. Its titles, like the cells given to table_row, are joined by " | ".
function table(titles,    n, cells, rule) {
    table_row(titles)
    for (n = split(titles, cells, "|"); n > 1; n--)
        rule = rule "--:|"
    print "|---|" rule
}

function table_row(cells) {
    print "| " cells " |"
}
