#!/usr/bin/env bash
# run.sh SECONDS [TARGET...]: fuzzes each target for that long. Findings land in fuzz/artifacts.
set -euo pipefail
cd "$(dirname "$0")/.."

# shellcheck source=images/stages/stage.sh
. images/stages/stage.sh

seconds=$1
shift
(($#)) || set -- config_space mailbox mmrs link doe responder requester
tools=$(cache_directory)/tools-fuzz
mkdir -p "$tools"
PATH=$PATH:$tools/bin
command -v cargo-fuzz >/dev/null || flock "$tools.lock" cargo install --locked --root "$tools" cargo-fuzz

# The parsers have no unsafe code, so a stable compiler without a sanitizer will do.
for target; do
    cargo fuzz run --sanitizer none --debug-assertions "$target" -- \
        -max_total_time="$seconds" -max_len=9000 -timeout=20 -print_final_stats=1
done
