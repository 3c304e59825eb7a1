# shellcheck shell=bash
# The small kernel, from Debian's source or from the user's own tree.

KERNEL_VARIABLES=()

# kmake [BWRAP-OPTION...] -- MAKE-ARGUMENT...
kmake() {
    local mounts=()
    while [ "$1" != -- ]; do mounts+=("$1") && shift; done
    shift
    in_toolbox --ro-bind "$KERNEL_SOURCE" /mnt/linux --bind "$KERNEL" /mnt/kernel "${mounts[@]}" \
        --setenv KBUILD_BUILD_USER toleo --setenv KBUILD_BUILD_HOST toolbox \
        -- make -C /mnt/linux O=/mnt/kernel -j"$(nproc)" "${KERNEL_VARIABLES[@]}" "$@"
}

configure_kernel() {
    local dir=$1
    printf '%s\n' "$WANTED_OPTIONS" >"$dir/wanted.config"
    if [ -n "$(why_too_old)" ]; then sed -i '/^CONFIG_RUST=/d' "$dir/wanted.config"; fi
    kmake -- KCONFIG_ALLCONFIG=/mnt/kernel/wanted.config allnoconfig
    if [ "$(source_series)" = "$KERNEL_SERIES" ]; then
        check_options "$dir/wanted.config" "$dir/.config"
    else
        # Options come and go between series, so only those count that Toleo needs or the user has named.
        check_options <(grep -xF -f <(echo "$USERS_OPTIONS"; sed -n '/^# For --pool/q; s/=m$/=y/; /^CONFIG_/p' "$NEEDS") \
            "$dir/wanted.config") "$dir/.config"
    fi
}

# Starts from a finished build of the same source, so a new option is a short build.
borrow_objects() {
    local dir=$1 stamp
    if [ -z "$KERNEL_FAMILY" ] || [ -e "$dir/init" ]; then return; fi
    for stamp in "$CACHE/kernel-$KERNEL_FAMILY"-*/.done; do
        [ -e "$stamp" ] || continue
        rm -rf "$dir.copy"
        cp -a --reflink=auto "${stamp%/.done}" "$dir.copy"
        rm "$dir.copy/.done"
        rm -r "$dir"
        mv "$dir.copy" "$dir"
        configure_kernel "$dir"
        return
    done
}

build_kernel() {
    configure_kernel "$1"
    borrow_objects "$1"
    kmake -- bzImage modules
}

add_older_names() {
    is_at_least "$(source_series)" "$KERNEL_SERIES" ||
        WANTED_OPTIONS=$(merge_fragments "$IMAGES/kernel/older.config" <(echo "$WANTED_OPTIONS"))
}

compilers() { for package in gcc-14 binutils rustc bindgen; do installed_version "$package"; done; }

# need_kernel TREE, with the options in WANTED_OPTIONS.
#
# Sets KERNEL_SOURCE, KERNEL and KERNEL_KEY. TREE is empty for Debian's source.
need_kernel() {
    local tree=$1 compilers version place
    compilers=$(compilers)
    if [ -z "$tree" ]; then
        need_source
        add_older_names
        version=$SOURCE_VERSION
        KERNEL_KEY=$(digest <<<"$version $compilers $WANTED_OPTIONS")
        KERNEL_FAMILY=$(digest <<<"$version $compilers")
        place=$KERNEL_FAMILY-$KERNEL_KEY
    else
        # One build directory for each tree: make works out what an edit changed.
        KERNEL_SOURCE=$tree
        add_older_names
        version=$(find "$tree" -name .git -prune -o -type f -printf '%P %s %T@\n' | digest)
        KERNEL_KEY=$(digest <<<"$version $compilers $WANTED_OPTIONS")
        KERNEL_FAMILY=
        place=tree-$(digest <<<"$tree")
    fi
    warn_if_newer
    KERNEL=$CACHE/kernel-$place
    stage kernel "$KERNEL" "$KERNEL_KEY" \
        "mend the error above and run again; the build goes on where it stopped" build_kernel
}
