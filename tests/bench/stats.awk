# What the reports share: samples and their medians, number formats, and the files' common lines.

BEGIN {
    FS = "\t"
    RANGE_NOTE = "After a ratio, in brackets: the lowest and the highest that one round gave."
}

FILENAME ~ /rows\.tsv$/ {
    if (!/^#/) {
        rows[++row_count] = $1
        unit[$1] = $2; plain_row[$1] = $4 == "-" ? $1 : $4; label[$1] = $5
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

# bench-pack and the parts of bench-scale: subject, size, metric, value.
NF == 4 {
    add($1 SUBSEP $2 SUBSEP $3, $4)
    if (!(($1, $2) in known)) {
        known[$1, $2] = 1
        subjects[++case_count] = $1
        sizes[case_count] = $2
    }
}

# Keeps each key's samples in ascending order, and in `by_round` as they came.
function add(key, value,    i) {
    for (i = ++samples[key]; i > 1 && sample[key, i - 1] > value + 0; i--)
        sample[key, i] = sample[key, i - 1]
    sample[key, i] = by_round[key, samples[key]] = value + 0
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

# The key of what btreefs's figure in a row of `make bench` is compared with.
function peer_key(row, other) {
    return (other == "baseline" ? row : plain_row[row]) SUBSEP other
}

function ratio(row, other) {
    return quotient(median(row SUBSEP "btreefs"), median(peer_key(row, other)))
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

function spread(key) {
    if (!median(key) || samples[key] < 2)
        return "-"
    return sprintf("%.0f%%", 100 * (sample[key, samples[key]] - sample[key, 1]) / median(key))
}

# The ratio of two keys' medians, and the range of their ratios within a round. A range that lies
# on both sides of 1 is noise. Where a trial failed the rounds do not pair up, and it is left out.
function ratio_and_range(over, under,    text, i, value, low, high) {
    text = times(quotient(median(over), median(under)))
    if (text == "-" || samples[over] < 2 || samples[over] != samples[under])
        return text
    for (i = 1; i <= samples[over]; i++) {
        if ((value = quotient(by_round[over, i], by_round[under, i])) == "")
            return text
        if (i == 1 || value < low)
            low = value
        if (i == 1 || value > high)
            high = value
    }
    return sprintf("%s (%.2f–%.2f)", text, low, high)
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
