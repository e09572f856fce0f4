# Draws the SVG chart. Runs after stats.awk, on rows.tsv, compare.tsv and directory.tsv; a panel
# without results is left out.

BEGIN {
    WIDTH = 860; RIGHT = 760; ROW_HEIGHT = 24; PLOT_HEIGHT = 240
    INK = "#1f2328"; FAINT = "#59636e"; GRID = "#dfe3e8"; SLOWER = "#e69f00"
    colour["btreefs"] = "#0072b2"; colour["ntfs-3g"] = "#b8480a"; colour["ext4"] = "#00805c"
}

function draw(element) {
    body = body element "\n"
}

function text(x, y, anchor, fill, words, extra) {
    draw(sprintf("<text x='%.1f' y='%.1f' text-anchor='%s' fill='%s'%s>%s</text>",
                 x, y, anchor, fill, extra, words))
}

function line(x1, y1, x2, y2, stroke, width) {
    draw(sprintf("<path d='M%.1f %.1fL%.1f %.1f' stroke='%s' stroke-width='%s'/>",
                 x1, y1, x2, y2, stroke, width))
}

function box(x, y, width, height, fill) {
    draw(sprintf("<rect x='%.1f' y='%.1f' width='%.1f' height='%.1f' fill='%s'/>",
                 x, y, width, height, fill))
}

function heading(top, title, subtitle) {
    text(20, top + 28, "start", INK, title, " font-size='17' font-weight='bold'")
    text(20, top + 48, "start", FAINT, subtitle)
}

# Where a value falls on a logarithmic axis that runs from `low` at `from` to `high` at `to`.
function place(value, low, high, from, to) {
    return from + (to - from) * log(value / low) / log(high / low)
}

function ratio_bar(row, y, low, high, left,    value, one, x) {
    value = ratio(row, "ntfs-3g")
    one = place(1, low, high, left, RIGHT)
    x = place(value, low, high, left, RIGHT)
    text(left - 12, y + 16, "end", INK, label[row])
    box(x < one ? x : one, y + 5, x < one ? one - x : x - one, ROW_HEIGHT - 10,
        x < one ? SLOWER : colour["btreefs"])
    text(WIDTH - 30, y + 16, "end", INK, times(value))
}

# Each panel returns the y at which the next begins.
function ratio_panel(top,    shown, n, i, value, low, high, left, bottom, tick, x) {
    low = 0.5; high = 4; left = 280
    for (i = 1; i <= row_count; i++) {
        if ((value = ratio(rows[i], "ntfs-3g")) == "")
            continue
        shown[++n] = rows[i]
        while (value < low)
            low /= 2
        while (value > high)
            high *= 2
    }
    if (!n)
        return top
    heading(top, "Speed of btreefs against ntfs-3g",
            "Ratio of median rates; right of 1× is faster")
    top += 62
    bottom = top + n * ROW_HEIGHT
    for (tick = low; tick <= high; tick *= 2) {
        x = place(tick, low, high, left, RIGHT)
        line(x, top, x, bottom, tick == 1 ? FAINT : GRID, 1)
        text(x, bottom + 17, "middle", FAINT, tick "×")
    }
    for (i = 1; i <= n; i++)
        ratio_bar(shown[i], top + (i - 1) * ROW_HEIGHT, low, high, left)
    return bottom + 32
}

function lookup_cost(i) {
    return quotient(1e6, figure(subjects[i], sizes[i], "stats_per_second"))
}

# A round distance between grid lines, such that five of them reach `highest`.
function grid_step(highest,    power) {
    for (power = 0.1; 25 * power < highest; power *= 10)
        continue
    return power * (5 * power >= highest ? 1 : 10 * power >= highest ? 2 : 5)
}

function lookup_lines(fewest, most, left, bottom, scale,    i, x, y, last_x, last_y, legend_y) {
    legend_y = bottom - PLOT_HEIGHT - 10
    for (i = 1; i <= case_count; i++) {
        if (lookup_cost(i) == "")
            continue
        x = place(sizes[i], fewest, most, left, RIGHT)
        y = bottom - scale * lookup_cost(i)
        if (subjects[i] == subjects[i - 1])
            line(last_x, last_y, x, y, colour[subjects[i]], 2.5)
        else
            text(RIGHT + 20, legend_y += 20, "start", colour[subjects[i]], subjects[i],
                 " font-weight='bold'")
        draw(sprintf("<circle cx='%.1f' cy='%.1f' r='4' fill='%s'/>", x, y, colour[subjects[i]]))
        last_x = x; last_y = y
    }
}

function lookup_panel(top,    i, fewest, most, highest, step, left, bottom, x, y) {
    fewest = 1000; most = 10000; left = 80
    for (i = 1; i <= case_count; i++) {
        while (sizes[i] + 0 < fewest)
            fewest /= 10
        while (sizes[i] + 0 > most)
            most *= 10
        if (lookup_cost(i) + 0 > highest + 0)
            highest = lookup_cost(i)
    }
    if (!highest)
        return top
    heading(top, "Lookup cost against directory size",
            "Time per stat of a random file after a remount; lower is better")
    bottom = top + 72 + PLOT_HEIGHT
    step = grid_step(highest)
    for (i = 0; i <= 5; i++) {
        y = bottom - i * PLOT_HEIGHT / 5
        line(left, y, RIGHT, y, i ? GRID : FAINT, 1)
        text(left - 10, y + 4, "end", FAINT, i * step " µs")
    }
    for (i = fewest; i <= most; i *= 10) {
        x = place(i, fewest, most, left, RIGHT)
        line(x, bottom, x, bottom + 5, FAINT, 1)
        text(x, bottom + 20, "middle", FAINT, number(i))
    }
    text((left + RIGHT) / 2, bottom + 42, "middle", FAINT, "files in the directory")
    lookup_lines(fewest, most, left, bottom, PLOT_HEIGHT / (5 * step))
    return bottom + 58
}

END {
    height = lookup_panel(ratio_panel(0))
    if (!height)
        exit
    printf "<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%d' viewBox='0 0 %d %d'",
        WIDTH, height, WIDTH, height
    print " font-family='Helvetica, Arial, sans-serif' font-size='13'>"
    print "<title>btreefs benchmark</title>\n<rect width='100%' height='100%' fill='#fff'/>"
    print body "</svg>"
}
