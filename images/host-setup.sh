#!/usr/bin/env bash
# Installs the Debian packages that this host lacks. An option adds what that target needs.
set -euo pipefail

RUST=1.85
missing=()

need() { command -v "$1" >/dev/null || missing+=("$2"); }

fail() {
    printf 'setup: cause: %s\nsetup: remedy: %s\n' "$1" "$2" >&2
    exit 1
}

has_rust() {
    local version
    version=$(cargo --version 2>/dev/null | cut -d' ' -f2)
    [ -n "$version" ] && printf '%s\n' "$RUST" "$version" | sort -C -V
}

[ "$(uname -sm)" = "Linux x86_64" ] ||
    fail "the guest runs the host's programs, and this host is $(uname -sm)" "use x86-64 Linux"

need mmdebstrap mmdebstrap
need bwrap bubblewrap
need cc gcc
[ -e /usr/include/stdio.h ] || missing+=(libc6-dev)
[ -e /etc/ssl/certs/ca-certificates.crt ] || missing+=(ca-certificates)
[ -e /usr/share/keyrings/debian-archive-trixie-automatic.gpg ] ||
    [ -e /usr/share/keyrings/debian-archive-trixie-automatic.pgp ] || missing+=(debian-archive-keyring)
[ "$(id -u)" = 0 ] || need newuidmap uidmap
# Debian 12 keeps its recent Rust under another name.
suffix=$(if grep -qx 'VERSION_ID="12"' /etc/os-release; then echo -web; fi)
has_rust || missing+=("cargo$suffix")
for option; do
    case $option in
    --lint)
        need shellcheck shellcheck
        need rustfmt "rustfmt$suffix"
        need cargo-clippy "rust$suffix-clippy"
        ;;
    --test)
        need gdb gdb
        need chromium chromium
        ;;
    --slurm)
        need sbatch slurm-client
        need /usr/sbin/slurmctld slurmctld
        need /usr/sbin/slurmd slurmd
        need /usr/sbin/munged munge
        ;;
    --bench) need valgrind valgrind ;;
    --fuzz) need c++ g++ ;;
    *) fail "unknown option $option" "give --lint, --test, --slurm, --bench, --fuzz or nothing" ;;
    esac
done

if ((${#missing[@]})); then
    echo "setup: installing ${missing[*]}" >&2
    as_root=()
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    { "${as_root[@]}" apt-get update -qq &&
        "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"; } >&2 ||
        fail "could not install ${missing[*]}" "have an administrator run: apt-get install ${missing[*]}"
fi
has_rust || fail "$(command -v cargo) is older than $RUST" "run 'rustup update', or put Debian's cargo first on PATH"
bwrap --ro-bind / / --unshare-pid --proc /proc true 2>/dev/null ||
    fail "bubblewrap cannot make a namespace here" "allow user namespaces (in a container, run it privileged)"
