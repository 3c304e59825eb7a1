# shellcheck shell=bash
# Debian's kernel source.

KERNEL_SERIES=7.3

# Of the series on standard input, prints ours, or else the next after it.
choose_series() {
    { echo "$KERNEL_SERIES"; cat; } | sort -V | awk -v ours="$KERNEL_SERIES" 'seen { print; exit } $0 "" == ours { seen = 1 }'
}

fetch_source() {
    local dir=$1 offered series file
    open_archive "$dir"
    offered=$(private apt-cache pkgnames linux-source- | sed 's/^linux-source-//' | sort -V)
    series=$(choose_series <<<"$offered")
    [ -n "$series" ] ||
        die "the mirror has Linux $(xargs <<<"$offered"), and the driver needs $KERNEL_SERIES" \
            "set TOLEO_KERNEL_TREE to your own Linux $KERNEL_SERIES source, or TOLEO_MIRROR to a snapshot of Debian that has it"
    file=$(download_alone "linux-source-$series")
    rm -rf "$dir/linux"
    mkdir "$dir/linux"
    dpkg-deb --fsys-tarfile "$file" | tar -xO "./usr/src/linux-source-$series.tar.xz" |
        from_toolbox xz -d -T0 | tar -C "$dir/linux" -x --strip-components=1 --no-same-owner
    dpkg-deb --field "$file" Version >"$dir/version"
    rm -r "$APT"
}

# Sets KERNEL_SOURCE and SOURCE_VERSION.
need_source() {
    local dir
    dir=$CACHE/source-$(digest <<<"$SUITE $KERNEL_SERIES")
    stage 'kernel source' "$dir" "$KERNEL_SERIES" \
        "run again, or set TOLEO_KERNEL_TREE to your own Linux $KERNEL_SERIES source" fetch_source
    # shellcheck disable=SC2034 # the kernels' stages read it
    KERNEL_SOURCE=$dir/linux SOURCE_VERSION=$(<"$dir/version")
}

# Prints the series of KERNEL_SOURCE, such as 7.3.
source_series() {
    awk '$1 == "VERSION" { major = $3 } $1 == "PATCHLEVEL" { print major "." $3; exit }' "$KERNEL_SOURCE/Makefile"
}

# Refuses a source that is too old before it is built, and warns of a newer one.
check_series() {
    local series
    series=$(source_series)
    if [ "$series" = "$KERNEL_SERIES" ]; then return; fi
    [ -n "$(choose_series <<<"$series")" ] ||
        die "$KERNEL_SOURCE is Linux ${series:-of no version}, and the driver needs $KERNEL_SERIES or later" \
            "check out v$KERNEL_SERIES there, or name no tree to use Debian's"
    say "this is Linux $series. The driver is tested with $KERNEL_SERIES, and the kernel's Rust API is not stable"
}
