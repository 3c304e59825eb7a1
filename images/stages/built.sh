# shellcheck shell=bash
# A kernel that the user has built, in place or with O=. Its directory, BUILT, is only read.

# What the guest's init needs before it has the host's files, and what cxl_pci binds beside.
BUILT_BOOT_MODULES=(virtio_pci virtio_console 9pnet_virtio 9p virtiofs overlay cxl_acpi cxl_mem)

built_modules() { [ ! -e "$BUILT/modules.order" ] || sed 's/\.k\?o$/.ko/' "$BUILT/modules.order"; }

# Indexes the modules where they lie.
index_modules() {
    local dir=$1 release=$2 place=$1/lib/modules/$2 file files=()
    mkdir -p "$place"
    ln -sr "$BUILT" "$place/kernel"
    ln -sr "$BUILT" "$place/build"
    ln -sr "$KERNEL_SOURCE" "$place/source"
    ln -s "lib/modules/$release" "$dir/modules"
    for file in "$BUILT"/modules.builtin{,.modinfo}; do
        if [ -e "$file" ]; then cp "$file" "$place"; fi
    done
    built_modules | sed 's|^|kernel/|' >"$place/modules.order"
    while read -r file; do
        [ -e "$place/$file" ] || die "$BUILT lacks ${file#kernel/}" "run 'make' there, and not only 'make bzImage'"
        files+=("$place/$file")
    done <"$place/modules.order"
    if ((${#files[@]})); then from_toolbox ../sbin/depmod --config /dev/null --basedir "$dir" "$release" "${files[@]}"; fi
}

# in_load_order RELEASE NAME...: prints the files of those that are modules, each after those that it uses.
in_load_order() {
    local place=$KERNEL/installed/lib/modules/$1 name
    [ -e "$place/modules.dep" ] || return 0
    for name in "${@:2}"; do
        awk -v name="/$name.ko:" 'index($1, name) { sub(/:$/, "", $1); for (i = NF; i; i--) print $i }' "$place/modules.dep"
    done | awk '!seen[$0]++' | sed 's|^kernel/||'
}

# take_built DIR: copies the modules on standard input, named so that they sort in their order.
take_built() {
    local file number=100
    mkdir -p "$1"
    while read -r file; do
        from_toolbox strip --strip-debug -o "$1/$((number++))-${file##*/}" "$BUILT/$file"
    done
}

# Makes a directory that looks like a kernel of our own.
adopt_kernel() {
    local dir=$1 release lacking boot pci
    find "$dir" -mindepth 1 -delete
    lacking=$(lacks 'To boot' <"$BUILT/.config" | names)
    [ -z "$lacking" ] || die "this kernel cannot boot without $lacking" "add what 'toleo kconfig .config' prints, and build it again"
    release=$(<"$BUILT/include/config/kernel.release")
    mkdir -p "$dir"/{arch/x86/boot,drivers/cxl,usr}
    cp "$BUILT/.config" "$dir"
    cp "$BUILT/arch/x86/boot/bzImage" "$dir/arch/x86/boot"
    cp "$BUILT/usr/gen_init_cpio" "$dir/usr"
    ln -s "$BUILT/vmlinux" "$dir"
    index_modules "$dir/installed" "$release"

    pci=drivers/cxl/cxl_pci.ko
    boot=$(in_load_order "$release" "${BUILT_BOOT_MODULES[@]}" cxl_pci)
    if [ -n "$boot" ] && [ "$(built_option MODULE_SIG_FORCE)" = y ]; then
        die "this kernel boots with modules, and loads none that 'make modules_install' has not signed" \
            "turn CONFIG_MODULE_SIG_FORCE off, and build it again"
    fi
    if grep -qxF $pci <<<"$boot"; then from_toolbox strip --strip-debug -o "$dir/$pci" "$BUILT/$pci"; fi
    { grep -vxF -e $pci -e '' <<<"$boot" || true; } | take_built "$dir/boot-modules"
    in_load_order "$release" "${POOL_MODULES[@]}" | { grep -vxF "$boot" || true; } | take_built "$dir/pool-modules"
}

# Sets what need_kernel and need_modules set.
need_built_kernel() {
    KERNEL_SOURCE=$(readlink -e "$BUILT/source" || echo "$BUILT")
    KERNEL=$CACHE/kernel-built-$(digest <<<"$BUILT")
    KERNEL_KEY=$({ echo "$BUILT $TOOLBOX"; cat "${BASH_SOURCE[0]}" "$NEEDS"
        cd "$BUILT" && { printf '%s\n' .config arch/x86/boot/bzImage; built_modules; } |
            { xargs -d '\n' stat --format '%n %s %y' 2>&1 || true; }; } | digest)
    # shellcheck disable=SC2034 # the boot's stage reads it
    MODULES=$KERNEL/installed
    stage 'your kernel' "$KERNEL" "$KERNEL_KEY" "finish its build with 'make'" adopt_kernel
}

# Prints how the driver is built: 'toolbox', or 'host' and then make's variables. Or else it prints why it cannot be.
plan_built_module() {
    local lacking wanted rustc variables missing
    lacking=$(lacks 'For the driver' <"$BUILT/.config" | names)
    wanted=$(built_option RUSTC_VERSION_TEXT)
    if [ -e "$KERNEL_SOURCE/Kconfig" ] && [ -n "$(why_too_old)" ]; then
        why_too_old
    elif [ -n "$lacking" ]; then
        echo "it lacks $lacking: add what 'toleo kconfig .config' prints, and build it again"
    elif [ ! -e "$KERNEL_SOURCE/Kconfig" ]; then
        echo "its source, $(readlink -m "$BUILT/source"), is gone"
    elif rustc=$(hosts_rustc); then
        variables=$(c_variables)
        missing=$(missing_tool <<<"$variables")
        if [ -z "$missing" ]; then
            printf '%s\n' host "RUSTC=$rustc" "$variables"
        else
            echo "it was built with $missing, which does not run here: install it, or put it on the path"
        fi
    elif [ "$(built_option CC_IS_GCC)" = y ] && [ "$(in_toolbox -- rustc --version)" = "$wanted" ]; then
        echo toolbox
    else
        echo "it was built by $wanted, which neither the path nor rustup has: name that one in RUSTC"
    fi
}

# Builds the driver by the lines in PLAN, or else prints why it cannot.
make_built_module() {
    local dir=$1 place=/dev/shm/toleo sandbox
    case ${PLAN[0]} in
    host) sandbox=(from_toolbox bwrap --dev-bind / / --die-with-parent --chdir /) ;;
    toolbox) sandbox=(in_toolbox) ;;
    *) echo "${PLAN[*]}"; return ;;
    esac
    echo "building with: ${PLAN[*]}" >&2
    driver_binds $place
    "${sandbox[@]}" --tmpfs /dev/shm --ro-bind "$KERNEL_SOURCE" $place/linux --ro-bind "$BUILT" $place/kernel \
        "${DRIVER_BINDS[@]}" --bind "$dir" $place/module \
        -- make -C $place/linux KBUILD_OUTPUT=$place/kernel M=$place/kmod MO=$place/module "${PLAN[@]:1}" modules >&2 ||
        echo "it does not compile against this Linux $(source_series), and is written for $OLDEST_SERIES to $KERNEL_SERIES: see $dir.log"
}

build_built_module() {
    local why
    find "$1" -mindepth 1 -delete
    why=$(make_built_module "$1")
    [ -z "$why" ] || echo "$why" >"$1/no-driver"
}

# Sets MODULE, which holds the driver or the reason for its absence. A failure is tried again.
need_built_module() {
    local key plan
    plan=$(plan_built_module)
    mapfile -t PLAN <<<"$plan"
    key=$({ echo "$KERNEL_KEY $plan"; contents "$DRIVER"; contents "$(abi_sources)"; } | digest)
    MODULE=$CACHE/module-$key
    if grep -qs 'does not compile' "$MODULE/no-driver"; then rm -f "$MODULE/.done"; fi
    stage driver "$MODULE" "$key" "mend the error above" build_built_module
}
