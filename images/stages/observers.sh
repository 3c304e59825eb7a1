# shellcheck shell=bash
# A second unpacked Debian root, with the debuggers and tracers that the tests use. It is apart from
# the toolbox so that a first run need not fetch it.

observer_packages() { grep -v '^#' "$IMAGES/observers.packages"; }

build_observers() {
    open_archive "$1"
    unpack_root "$1" < <(observer_packages)
}

# Sets OBSERVERS.
need_observers() {
    local key
    key=$({ observer_packages; echo "$SUITE unpacked"; } | digest)
    # shellcheck disable=SC2034 # build.sh prints it
    OBSERVERS=$CACHE/observers-$key/root
    stage observers "$CACHE/observers-$key" "$key" \
        "run again, or set TOLEO_MIRROR to another mirror or a snapshot of Debian" build_observers
}
