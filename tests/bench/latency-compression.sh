# shellcheck shell=bash disable=SC2016,SC2034,SC2153,SC2154
# Latency cases: what compression costs those who did not ask for it.

case_slow_zstd() {
    local files last started
    fs_create 0 --compress zstd:19
    probe_create
    fs_remount commit=5
    scene="zstd:19, writing 4 MiB of text"
    probe_start
    workload write-text $((4 << 20))
    workload await-rest "$image"
    probe_stop

    files=$(shrunk 230)
    scene="zstd:19, commit=5, writing $files files of 120,000 bytes"
    fs_remount commit=5
    workload last-commit "$image"
    last=${reply[0]}
    probe_start
    started=$EPOCHREALTIME
    workload -e 1 -n "$files" write-text 120000
    finding "time to write them, s" "${reply[1]}"
    workload await-commit "$image" "$last"
    finding "time to the first commit, s" "$EPOCHREALTIME - $started"
    probe_stop
    fs_unmount
}

case_appends() {
    local cost few
    append_in_turn "$(shrunk 200)"
    few=$cost
    append_in_turn "$(shrunk 3000)"
    finding "CPU time per append, against the fewer files" "($cost) / ($few)"
}

# append_in_turn FILES: sets $cost. Polling would count as CPU time, so it is off.
append_in_turn() {
    local appends passed
    scene="appending 100 bytes to $(grouped "$1") compressed files in turn"
    fs_create "$1" --compress zstd
    fs_remount poll=0
    workload -n "$1" write-text 100000
    step sleep "$(shrunk 6)" # Until the timed commit, which compresses what is left.
    workload await-rest "$image"
    passed=$(daemon_io wchar)
    workload -e "$1" -n "$(shrunk 12000)" -t "$LIMIT" append-text
    appends=${reply[0]} cost="1e6 * ${reply[2]} / ${reply[0]}"
    finding "appends/s" "$appends / ${reply[1]}"
    finding "daemon's CPU time per append, µs" "$cost"
    finding "bytes in write calls per append" "($(daemon_io wchar) - $passed) / $appends"
    workload await-rest "$image"
    finding "CPU time per append with the work put off, µs" "$cost + 1e6 * ${reply[2]} / $appends"
    fs_unmount
}
