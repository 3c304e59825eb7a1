#!/usr/bin/env bash
# Checks that this host can build, and installs the Debian packages that it lacks.
#
#   --check    installs nothing, and says what is needed
#   --images   only what images/build.sh needs: no compiler
#   --lint, --test, --install, --slurm, --bench, --fuzz   also what that target needs
set -euo pipefail

# shellcheck source=images/stages/stage.sh
. "$(dirname "$(readlink -f "$0")")/stages/stage.sh"
# shellcheck source=images/stages/packages.sh
. "$(dirname "$(readlink -f "$0")")/stages/packages.sh"

RUST=1.85
missing=() may_install=true compiles=true

need() { command -v "$1" >/dev/null || missing+=("$2"); }

has_rust() {
    local version
    version=$(cargo --version 2>/dev/null | cut -d' ' -f2)
    [ -n "$version" ] && printf '%s\n' "$RUST" "$version" | sort -C -V
}

[ "$(uname -sm)" = "Linux x86_64" ] ||
    die "the guest runs the host's programs, and this host is $(uname -sm)" "use x86-64 Linux"
elsewhere="build in a Debian 13 container, where 'make dist' writes an archive that runs on any Linux"
command -v apt-get >/dev/null ||
    die "a build takes Debian's packages, and this host has no apt" "$elsewhere"
grep -qsx ID=debian /etc/os-release || (debian_mirror &>/dev/null) ||
    die "a build takes Debian's packages, and this host's apt knows no Debian mirror" \
        "$elsewhere. Or set TOLEO_MIRROR to a mirror's URL"

# The same namespaces that the toolbox's bubblewrap will make.
namespaces=(--mount --pid --fork --mount-proc)
[ "$(id -u)" = 0 ] || namespaces+=(--map-root-user)
unshare "${namespaces[@]}" true 2>/dev/null ||
    die "a build runs in namespaces of its own, and this host allows you none" \
        "have them allowed (sysctl user.max_user_namespaces and kernel.unprivileged_userns_clone; in a container, --privileged), or install the package from 'make deb' or the archive from 'make dist', which need none"

# Debian 12 keeps its recent Rust under another name.
suffix=$(if grep -qx 'VERSION_ID="12"' /etc/os-release; then echo -web; fi)
for option; do
    case $option in
    --check) may_install=false ;;
    --images) compiles=false ;;
    --lint)
        need shellcheck shellcheck
        need rustfmt "rustfmt$suffix"
        need cargo-clippy "rust$suffix-clippy"
        ;;
    --test)
        need bwrap bubblewrap
        need chromium chromium
        need gdb gdb
        need openssl openssl
        need valgrind valgrind
        need xz xz-utils
        need zstd zstd
        need qemu-img qemu-utils
        ;;
    --install)
        need bwrap bubblewrap
        need git git
        need mmdebstrap mmdebstrap
        [ "$(id -u)" = 0 ] || need newuidmap uidmap
        ;;
    --slurm)
        need sbatch slurm-client
        need /usr/sbin/slurmctld slurmctld
        need /usr/sbin/slurmd slurmd
        need /usr/sbin/munged munge
        ;;
    --bench) need valgrind valgrind ;;
    --fuzz) need c++ g++ ;;
    *) die "unknown option $option" "see the top of $0" ;;
    esac
done
[ -e /usr/share/keyrings/debian-archive-keyring.gpg ] || missing+=(debian-archive-keyring)
if $compiles; then
    need cc gcc
    [ -e /usr/include/stdio.h ] || missing+=(libc6-dev)
    [ -e /etc/ssl/certs/ca-certificates.crt ] || missing+=(ca-certificates)
    has_rust || missing+=("cargo$suffix")
fi

if ((${#missing[@]})); then
    remedy="have an administrator run: apt-get install ${missing[*]}"
    $may_install || die "this host lacks ${missing[*]}" "$remedy"
    echo "setup: installing ${missing[*]}" >&2
    as_root=()
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    { "${as_root[@]}" apt-get update -qq &&
        "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"; } >&2 ||
        die "could not install ${missing[*]}" "$remedy"
fi
! $compiles || has_rust ||
    die "$(command -v cargo) is older than $RUST" "run 'rustup update', or put Debian's cargo first on PATH"
