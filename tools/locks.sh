#!/usr/bin/env bash
# Checks that the fuzzers are built from the versions that ship, and that no locked version is yanked.
set -euo pipefail
cd "$(dirname "$(readlink -f "$0")")/.."

# Prints "NAME VERSION" for each crate that comes from a registry.
locked() {
    awk -F'"' '/^name = / { name = $2 } /^version = / { version = $2 } /^source = "registry/ { print name, version }' "$@"
}

fail() {
    printf 'locks: %s\n' "$@" >&2
    exit 1
}

others=$(awk 'NR == FNR { names[$1]; ships[$0]; next } $1 in names && !($0 in ships)' \
    <(locked Cargo.lock) <(locked fuzz/Cargo.lock))
[ -z "$others" ] || fail "fuzz/Cargo.lock has versions that do not ship: ${others//$'\n'/, }" \
    "run: cp Cargo.lock fuzz/ && cargo update --workspace --manifest-path fuzz/Cargo.toml"

# Cargo takes a yanked version only from a lock file, so a package without one asks for each.
probe=$(mktemp -d)
trap 'rm -rf "$probe"' EXIT
{
    printf '%s\n' '[workspace]' '[package]' 'name = "locked"' 'edition = "2024"' '[lib]' 'path = "lib.rs"' '[dependencies]'
    locked Cargo.lock fuzz/Cargo.lock | sort -u | awk '{
        sub(/\+.*/, "", $2)
        printf "crate%d = { package = \"%s\", version = \"=%s\", default-features = false }\n", NR, $1, $2
    }'
} >"$probe/Cargo.toml"
cargo generate-lockfile --quiet --manifest-path "$probe/Cargo.toml" ||
    fail "a locked version is yanked, or the registry is out of reach" \
        "run 'cargo update NAME' for the crate that is named above"
