# shellcheck shell=bash
# The toolbox: an unpacked Debian root with QEMU and the kernel's compilers.

OLDEST_QEMU=11.1
LIBRARIES=usr/lib/x86_64-linux-gnu

# from_toolbox PROGRAM ARGUMENT...: runs it on the host's files, with its own libraries.
from_toolbox() {
    local root status=0
    # The loader would split the toolbox's own path at a colon.
    exec {root}<"$TOOLBOX"
    "$TOOLBOX/$LIBRARIES/ld-linux-x86-64.so.2" --library-path "/proc/self/fd/$root/$LIBRARIES" \
        "$TOOLBOX/usr/bin/$1" "${@:2}" || status=$?
    exec {root}<&-
    return $status
}

# in_toolbox [BWRAP-OPTION...] -- COMMAND...
#
# Sources are mounted at fixed places, so moving a checkout or the cache
# changes no path that a build has seen.
in_toolbox() {
    from_toolbox bwrap --ro-bind "$TOOLBOX" / --dev /dev --proc /proc --tmpfs /tmp --tmpfs /mnt \
        --unshare-pid --die-with-parent --clearenv --chdir / \
        --setenv PATH /usr/sbin:/usr/bin --setenv LC_ALL C "$@"
}

installed_version() { head -n 1 "$TOOLBOX/../packages/$1"; }

# check_qemu VERSION. A newer one is accepted: if it refuses the plugin, the run says so.
check_qemu() {
    [ -n "${TOLEO_QEMU:-}" ] || dpkg --compare-versions "${1#*:}" ge "$OLDEST_QEMU" ||
        die "the mirror has QEMU ${1#*:}, and the plugin needs $OLDEST_QEMU or later" \
            "set TOLEO_QEMU to your own qemu-system-x86_64, or TOLEO_MIRROR to a snapshot of Debian that has $OLDEST_QEMU"
}

toolbox_packages() { grep -v '^#' "$IMAGES/toolbox.packages"; }

# unpack_root DIR: unpacks the packages on standard input, from the open archive, into DIR/root.
unpack_root() {
    local dir=$1 packages
    mapfile -t packages < <(xargs -n 1)
    download "${packages[@]}" >"$APT/files"

    rm -rf "$dir/root" "$dir/packages"
    mkdir -p "$dir/root" "$dir/packages"
    # This one makes /bin and /lib the links that they must be.
    unpack "$dir/root" "$APT"/var/cache/apt/archives/base-files_*.deb
    export -f unpack
    xargs -0 -n 1 -P "$(nproc)" bash -eo pipefail -c 'unpack "$@"' - "$dir/root" <"$APT/files"
    # Maintainer scripts would have made these.
    ln -sf mawk "$dir/root/usr/bin/awk"
    ln -sf gcc "$dir/root/usr/bin/cc"
    mkdir -p "$dir/root"/{dev,mnt,proc,tmp}
    rm -r "$APT"
}

build_toolbox() {
    open_archive "$1"
    check_qemu "$(private apt-cache policy qemu-system-x86 | awk '$1 == "Candidate:" { print $2 }')"
    unpack_root "$1" < <(toolbox_packages)
}

# Sets TOOLBOX.
need_toolbox() {
    local key
    key=$({ toolbox_packages; echo "$SUITE unpacked"; } | digest)
    TOOLBOX=$CACHE/toolbox-$key/root
    stage toolbox "$CACHE/toolbox-$key" "$key" \
        "run again, or set TOLEO_MIRROR to another mirror or a snapshot of Debian" build_toolbox
}
