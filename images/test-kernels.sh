#!/usr/bin/env bash
# Builds the small kernel of each series on the mirror that has Rust bindings for PCI, and runs the
# driver's KUnit tests and our suite on it. Arguments name other series. It prints a table.
set -euo pipefail
shopt -s inherit_errexit
cd "$(dirname "$0")/.."

# shellcheck source=images/stages/source.sh
. images/stages/source.sh
FIRST_WITH_PCI=6.14

try() {
    local boot tests
    boot=$(images/build.sh --series "$1") || { echo "does not build"; return; }
    if [ -e "$boot/no-driver" ]; then echo "has no driver: $(<"$boot/no-driver")"; return; fi
    tests=$(images/build.sh --series "$1" kunit) || { echo "its KUnit tests do not build"; return; }
    export TOLEO_IMAGES=$boot
    # shellcheck disable=SC2016 # the guest's shell expands it
    target/release/toleo run -q --append kunit.autorun=1 -- sh -c 'insmod "$0" && dmesg | grep " fail:0 " && ! dmesg | grep "not ok"' "$tests" >&2 ||
        { echo "fails the KUnit tests"; return; }
    if target/release/toleo test --timeout 1800 >&2; then echo passes; else echo "fails the suite"; fi
}

table=
all=("$@")
(($#)) || mapfile -t all < <(images/build.sh series)
for series in "${all[@]}"; do
    if is_at_least "$series" $FIRST_WITH_PCI; then table+="Linux $series $(try "$series")"$'\n'; fi
done
printf %s "$table"
[ -n "$table" ] && ! grep -qv ' passes$' <<<"${table%$'\n'}"
