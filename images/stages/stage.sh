# shellcheck shell=bash
# Runs one build stage: cached by key, locked, logged, with progress.

# Prints where the stages are kept.
cache_directory() { readlink -m "${TOLEO_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/toleo}"; }

# Prints a short digest of its standard input.
digest() { sha256sum | cut -c1-16; }

# Stops the build. Inside a stage, `stage` repeats the two lines to the user.
die() {
    printf 'cause: %s\nremedy: %s\n' "$1" "$2" >&2
    exit 1
}

say() { printf 'images: %s\n' "$*" >&2; }

can_redraw() { [ -t 2 ] && [ "${TERM:-}" != dumb ]; }

# Prints the last line of a stage's log now and then, while the build lives.
show_progress() {
    local name=$1 log=$2 start=$SECONDS every=30 shown=0 elapsed line
    while sleep 0.2 && kill -0 $$ 2>/dev/null; do
        elapsed=$((SECONDS - start))
        if can_redraw && ((elapsed > shown)); then
            line=$(tail -n 1 "$log" | tr -cd '[:print:]')
            printf '\r\033[Kimages: %s: %ds %.50s' "$name" "$elapsed" "$line" >&2
            shown=$elapsed
        elif ((elapsed >= shown + every)); then
            say "$name: ${elapsed}s, $(tail -n 1 "$log" | tr -s ' ' | cut -c1-70)"
            shown=$elapsed
        fi
    done
}

report_failure() {
    local name=$1 log=$2 remedy=$3
    say "stage '$name' failed (log: $log)"
    if grep -q '^cause: ' "$log"; then
        grep -E '^(cause|remedy): ' "$log"
    elif grep -q 'No space left on device' "$log"; then
        printf 'cause: the disk that holds %s is full\n' "$CACHE"
        echo 'remedy: free 5 GiB there, or set TOLEO_CACHE to another directory'
    else
        echo 'cause: the log ends with'
        tail -n 25 "$log" | sed 's/^/    /'
        echo "remedy: $remedy"
    fi >&2
}

# stage NAME DIR KEY REMEDY FUNCTION
#
# Calls `FUNCTION DIR` unless DIR was last completed with KEY. The stamp is
# written last and DIR is kept on failure, so an interrupted stage resumes. The
# lock is inherited by the stage's processes and lasts as long as any of them.
stage() {
    local name=$1 dir=$2 key=$3 remedy=$4 build=$5
    local log=$dir.log start=$SECONDS lock progress status
    mkdir -p "$dir"
    exec {lock}>"$dir.lock"
    if ! flock -n "$lock"; then
        say "$name: waiting for another build"
        flock "$lock"
    fi
    if [ "$(cat "$dir/.done" 2>/dev/null)" != "$key" ]; then
        rm -f "$dir/.done"
        say "$name: building (log: $log)"
        : >"$log"
        show_progress "$name" "$log" {lock}>&- &
        progress=$!
        set +e
        (set -e && "$build" "$dir") >>"$log" 2>&1 </dev/null
        status=$?
        set -e
        kill "$progress" 2>/dev/null || true
        if can_redraw; then printf '\r\033[K' >&2; fi
        if ((status != 0)); then
            report_failure "$name" "$log" "$remedy"
            exit 1
        fi
        echo "$key" >"$dir/.done"
        say "$name: done in $((SECONDS - start))s"
    fi
    exec {lock}>&-
}
