#!/bin/bash
# report.sh [NAME...]: prints the tables of the named results (compare, or a part of bench-scale;
# by default all), and rewrites report.md and chart.svg from all the results there are.
# shellcheck source-path=SCRIPTDIR
set -euo pipefail
source "$(dirname "$0")/settings.sh"

tables() {
    local name program
    for name; do
        [[ -f $RESULTS/$name.tsv ]] || continue
        if [[ -f $here/$name.awk ]]; then program=$name; else program=scale; fi
        awk -v part="$name" -f "$here/stats.awk" -f "$here/$program.awk" \
            "$here/rows.tsv" "$RESULTS/$name.tsv"
        echo
    done
}

chart() {
    local name inputs=("$here/rows.tsv")
    for name in compare directory; do
        [[ ! -f $RESULTS/$name.tsv ]] || inputs+=("$RESULTS/$name.tsv")
    done
    awk -f "$here/stats.awk" -f "$here/chart.awk" "${inputs[@]}"
}

if ! compgen -G "$RESULTS/*.tsv" >/dev/null; then
    echo "bench: $RESULTS holds no results; run 'make bench' first" >&2
    exit 1
fi
read -ra everything <<<"compare $all_parts"
(($#)) || set -- "${everything[@]}"
tables "${everything[@]}" >"$RESULTS/report.md"
chart >"$RESULTS/chart.svg"
[[ -s $RESULTS/chart.svg ]] || rm "$RESULTS/chart.svg"
tables "$@"
