# shellcheck shell=bash
# Debian's kernel source.

# The series that a run gets by default, and the oldest that the driver builds against.
KERNEL_SERIES=7.3
OLDEST_SERIES=7.2

is_at_least() { printf '%s\n' "$2" "$1" | sort -C -V; }

# Of the series on standard input, prints ours, or else the next after it, or else the last that has a driver.
choose_series() {
    local series chosen=
    while read -r series; do
        if is_at_least "$series" "$OLDEST_SERIES"; then chosen=$series; fi
        if is_at_least "$series" "$KERNEL_SERIES"; then break; fi
    done < <(sort -V)
    [ -z "$chosen" ] || echo "$chosen"
}

# Prints the series whose source the open archive has.
offered_series() { private apt-cache pkgnames linux-source- | sed 's/^linux-source-//' | sort -V; }

fetch_source() {
    local dir=$1 offered series file
    open_archive "$dir"
    offered=$(offered_series)
    series=$(choose_series <<<"$offered")
    if [ -n "$WANTED_SERIES" ]; then
        series=$(grep -xF -- "$WANTED_SERIES" <<<"$offered") ||
            die "the mirror has no Linux $WANTED_SERIES" "choose from $(xargs <<<"$offered")"
    fi
    [ -n "$series" ] ||
        die "the mirror has Linux $(xargs <<<"$offered"), and the driver needs $OLDEST_SERIES or later" \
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
    dir=$CACHE/source-$(digest <<<"$SUITE ${WANTED_SERIES:-$KERNEL_SERIES}")
    stage 'kernel source' "$dir" "$KERNEL_SERIES" \
        "run again, or set TOLEO_KERNEL_TREE to your own Linux $KERNEL_SERIES source" fetch_source
    # shellcheck disable=SC2034 # the kernels' stages read it
    KERNEL_SOURCE=$dir/linux SOURCE_VERSION=$(<"$dir/version")
}

# Prints the series of KERNEL_SOURCE, such as 7.3.
source_series() {
    awk '$1 == "VERSION" { major = $3 } $1 == "PATCHLEVEL" { print major "." $3; exit }' "$KERNEL_SOURCE/Makefile"
}

# Prints why there can be no driver for KERNEL_SOURCE, if its series says so.
why_too_old() {
    local series
    series=$(source_series)
    is_at_least "$series" "$OLDEST_SERIES" ||
        echo "it is Linux ${series:-of no version}, and the driver needs $OLDEST_SERIES or later"
}

warn_if_newer() {
    is_at_least "$KERNEL_SERIES" "$(source_series)" ||
        say "this is Linux $(source_series). The driver is tested with $OLDEST_SERIES to $KERNEL_SERIES, and the kernel's Rust API is not stable"
}
