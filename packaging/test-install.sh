#!/usr/bin/env bash
# Installs Toleo in each of the three ways, and runs the main job from each.
set -euo pipefail
cd "$(dirname "$0")/.."

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
awkward="a b,c é"
version=$(target/release/toleo --version | cut -d' ' -f2)

# shellcheck source=images/stages/stage.sh
. images/stages/stage.sh
# shellcheck source=images/stages/packages.sh
. images/stages/packages.sh

TOLEO_CACHE=$(cache_directory)
export TOLEO_CACHE

# main_job COMMAND...: a protected guest does its work, and an attacked one is stopped.
main_job() {
    local status=0 began=$SECONDS
    [ "$(seq 1000 | "$@" run -- sort -rn | sed -n 1p)" = 1000 ]
    first_boot=$((SECONDS - began))
    "$@" run --quiet --llc 64K --inject replay -- sh -c 'seq 100000 | shuf >/dev/null' || status=$?
    [ $status = 120 ]
    # The line that the attack finds is the pool's.
    status=0
    "$@" run --quiet --llc 64K --pool 1G --inject replay --inject-tier pool -- \
        numactl --membind 1 sh -c 'cxl list --regions && daxctl list && seq 100000 | shuf' >/dev/null || status=$?
    [ $status = 120 ]
    "$@" run --quiet --net --swap 16M -- sh -c 'modprobe hwpoison_inject && grep -q vda /proc/swaps && { getent hosts host || ping -c1 host; }'
    "$@" run --clock model --pool 1G -- numactl --membind 1 sleep 0.1 2>&1 | grep 'of guest time'
    "$@" test --filter the_kernels_own_pages
    "$@" doctor
}

# in_root COMMAND...: runs it in $root, read-only, with no network and no privilege.
in_root() {
    bwrap --ro-bind "$root" / --dev /dev --proc /proc --tmpfs /tmp --dir "/tmp/$awkward" --chdir "/tmp/$awkward" \
        --unshare-all --uid 1000 --gid 1000 --cap-drop ALL --die-with-parent \
        --clearenv --setenv PATH /usr/bin:/bin --setenv HOME /tmp "$@"
}

# says TEXT COMMAND...: the command fails, and its message has the text.
says() {
    local said
    if said=$("${@:2}" 2>&1) || [[ $said != *"$1"* ]]; then die "'${*:2}' said: $said" "it should fail with '$1'"; fi
}

test_package() {
    local root=$scratch/root package
    package=$(readlink -e "target/toleo_${version}_amd64.deb")
    # For root, mmdebstrap would otherwise mount in the host's own namespace, where other programs can keep a mount busy.
    mmdebstrap --quiet --mode=unshare --variant=essential --format=tar --skip=output/dev \
        --customize-hook="upload $(printf %q "$package") /toleo.deb" \
        --chrooted-customize-hook='dpkg --install /toleo.deb >&2' \
        "$SUITE" "$root.tar" "deb $(debian_mirror) $SUITE main"
    mkdir -p "$root/dev"
    tar -C "$root" -xf "$root.tar" --no-same-owner
    main_job in_root toleo
    ((first_boot < 60)) || die "the package's first boot took ${first_boot}s" "see what it was doing"
    in_root toleo eval --quick redis >/dev/null
    in_root ls /usr/share/{man/man1/toleo-run.1.gz,bash-completion/completions/toleo} \
        /usr/share/doc/toleo/{copyright,licences/debian/qemu-system-x86,licences/crates/aes} >/dev/null
    # This root has no apt.
    says "'make dist'" in_root /usr/lib/toleo/src/images/host-setup.sh
    echo "ok 1 the package, in a clean root: a first boot in ${first_boot}s"
}

# The root has no C library, and no program but a static busybox.
test_archive() {
    local root=$scratch/bare top="/$awkward/toleo-$version-x86_64-linux" applet
    mkdir -p "$root"/{bin,dev,proc,tmp,"$awkward"} "$scratch/busybox"
    open_archive "$scratch/busybox" >/dev/null
    dpkg-deb --fsys-tarfile "$(download_alone busybox-static)" | tar -xO ./usr/bin/busybox >"$root/bin/busybox"
    chmod +x "$root/bin/busybox"
    for applet in $("$root/bin/busybox" --list | grep -vx busybox); do ln -s busybox "$root/bin/$applet"; done
    "$root/bin/busybox" tar -C "$root/$awkward" -xzf "target/${top##*/}.tar.gz"
    main_job in_root "$top/bin/toleo"
    in_root "$top/bin/toleo" eval --quick redis >/dev/null
    in_root ls "$top"/share/doc/toleo/licences/{common/GPL-2,debian/libc6,debian/virtiofsd,crates/aes} >/dev/null
    says "a Debian host" in_root "$top/bin/toleo" run --kconfig bpf -- true
    echo "ok 2 the archive, beside nothing but busybox: a first boot in ${first_boot}s"
}

# Of the last commit. Stages that the cache has are not built again.
test_cargo_install() {
    local home=$scratch/$awkward
    git clone --quiet . "$scratch/checkout"
    # cargo moves the command out of the directory where it built it, so that must not be make's.
    cargo install --quiet --locked --git "file://$scratch/checkout" --root "$home" --target-dir target/install toleo
    [ -x target/release/toleo ] || die "cargo took the checkout's own command" "run 'make'"
    rm -rf "$scratch/checkout"
    TMPDIR=$home/$(printf 'long%.0s' {1..60})
    export TMPDIR
    mkdir "$TMPDIR"
    cd "$home"
    main_job bin/toleo
    echo "ok 3 cargo install, with the checkout deleted: a first boot in ${first_boot}s"
}

printf 'KTAP version 1\n1..3\n'
test_package
test_archive
test_cargo_install
