#!/bin/sh
# Usage: left-out.sh LIST
# Sums up the list of skipped tests that tests/support/skip.c writes.
set -eu

if [ ! -s "$1" ]; then
    echo "No test was left out."
    exit
fi
echo "Left out: $(wc -l <"$1") tests. $1 names each."
sed -E 's|^Left out: ([^/]*)/[^ ]* (.*)|\2\t\1|' "$1" | LC_ALL=C sort | uniq -c |
    awk -F '\t' '{
        count = $1 + 0
        sub(/^ *[0-9]+ /, "", $1)
        if ($1 != reason)
            printf "%s  %s:", reason ? "\n" : "", $1
        else
            printf ","
        printf " %s (%d)", $2, count
        reason = $1
    }
    END { print "" }'
[ "$(id -u)" = 0 ] || echo "Without root, the sample trees also had one owner, and no devices or capabilities."
