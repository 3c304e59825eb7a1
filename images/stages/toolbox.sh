# shellcheck shell=bash
# The toolbox: a Debian root with QEMU, the kernel source and its compilers.

SUITE=trixie
KERNEL_SERIES=7.3
QEMU_SERIES=11.1

# The host's Debian mirror, unless TOLEO_MIRROR names another.
debian_mirror() {
    local mirror=${TOLEO_MIRROR:-}
    if [ -z "$mirror" ]; then
        # shellcheck disable=SC2016 # $(REPO_URI) is apt's own syntax
        mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | head -n 1)
    fi
    [ -n "$mirror" ] || die "this host's apt lists name no Debian mirror" \
        "run 'apt-get update', or set TOLEO_MIRROR to a mirror's URL"
    echo "$mirror"
}

# in_toolbox [BWRAP-OPTION...] -- COMMAND...
#
# Sources are mounted at fixed places, so moving a checkout or the cache
# changes no path that a build has seen.
in_toolbox() {
    bwrap --ro-bind "$TOOLBOX" / --dev /dev --proc /proc --tmpfs /tmp --tmpfs /mnt \
        --unshare-pid --die-with-parent --clearenv --chdir / \
        --setenv PATH /usr/sbin:/usr/bin --setenv LC_ALL C "$@"
}

installed_version() { in_toolbox -- dpkg-query -W -f '${Version}' "$1"; }

build_toolbox() {
    local dir=$1 mirror packages qemu
    mirror=$(debian_mirror)
    packages=$(grep -v '^#' "$IMAGES/toolbox.packages" | xargs)
    rm -rf "$dir/root"
    mkdir -p "$dir/root/dev"
    printf 'Package: %s\nPin: release n=%s-backports\nPin-Priority: 500\n' \
        'src:qemu src:seabios' "$SUITE" >"$dir/pins"
    # Going through tar leaves every file owned by the caller, root or not.
    mmdebstrap --variant=apt --format=tar --skip=output/dev \
        --dpkgopt='path-exclude=/usr/share/man/*' \
        --dpkgopt='path-exclude=/usr/share/locale/*' \
        --setup-hook="upload $(printf %q "$dir/pins") /etc/apt/preferences.d/backports" \
        --include="$packages linux-source-$KERNEL_SERIES" "$SUITE" - \
        "deb $mirror $SUITE main" "deb $mirror $SUITE-backports main" |
        tar -C "$dir/root" -x --no-same-owner
    qemu=$(installed_version qemu-system-x86)
    [[ $qemu == *:$QEMU_SERIES.* ]] ||
        die "$SUITE-backports has QEMU $qemu, and the plugin is written for $QEMU_SERIES" \
            "set TOLEO_MIRROR to a snapshot of Debian that has QEMU $QEMU_SERIES"
}

# Sets TOOLBOX.
need_toolbox() {
    local key
    key=$({ grep -v '^#' "$IMAGES/toolbox.packages"; echo "$SUITE $KERNEL_SERIES $QEMU_SERIES"; } | digest)
    TOOLBOX=$CACHE/toolbox-$key/root
    stage toolbox "$CACHE/toolbox-$key" "$key" \
        "check that the mirror answers and that $SUITE-backports still has linux-source-$KERNEL_SERIES (if not, set TOLEO_MIRROR to a snapshot of Debian that has); without root, user namespaces must be allowed" \
        build_toolbox
}
