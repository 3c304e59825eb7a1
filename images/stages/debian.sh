# shellcheck shell=bash
# Debian's own kernel, which spares the kernel build.
#
# Its headers lack the Rust metadata that a module is compiled against. The same source,
# configuration and rustc make that again, with the same symbols, and modpost checks them
# against Debian's Module.symvers.

# What the guest's init needs, and then what cxl_pci does. Each comes after those that it uses.
BOOT_MODULES=(netfs 9pnet 9pnet_virtio 9p overlay libnvdimm cxl_pmem cxl_acpi cxl_mem)

fetch_debian_kernel() {
    local dir=$1 release part file
    open_archive "$dir"
    release=$(private apt-cache pkgnames "linux-headers-${SOURCE_VERSION%%-*}+" |
        sed -En 's/^linux-headers-(.*\+deb[0-9.]+-amd64)$/\1/p' | sort -V | tail -n 1)
    [ -n "$release" ] || die "the mirror has no kernel built from the source $SOURCE_VERSION" "$USE_SMALL"
    rm -rf "$dir/root"
    mkdir -p "$dir/root" "$dir/packages"
    for part in headers binary-unsigned modules; do
        file=$(download_alone "linux-$part-$release")
        [ "$(dpkg-deb --field "$file" Version)" = "$SOURCE_VERSION" ] ||
            die "the mirror's kernel is no longer that of the source $SOURCE_VERSION" "$USE_SMALL"
        unpack "$dir/root" "$file"
    done
    rm -r "$APT"
    echo "$release" >"$dir/release"
}

# BTF and signing stay in the configuration, since they shape struct module, and out of the build.
set_debian_variables() {
    # shellcheck disable=SC2034 # kmake reads it
    KERNEL_VARIABLES=(CONFIG_DEBUG_INFO_BTF= CONFIG_DEBUG_INFO_BTF_MODULES= CONFIG_MODULE_SIG_FORMAT=
        "KERNELRELEASE=$(<"$KERNEL/release")")
}

# take_module NAME FILE
take_module() {
    local found
    found=$(find "$KERNEL/root" -name "$1.ko.xz")
    if [ -n "$found" ]; then from_toolbox xz -dc "$found" >"$2"; fi
}

build_debian_kernel() {
    local dir=$1 release headers rustc number=10 name
    [ -e "$dir/release" ] || fetch_debian_kernel "$dir"
    release=$(<"$dir/release")
    headers=$dir/root/usr/src/linux-headers-$release
    set_debian_variables

    cp "$headers/.config" "$dir"
    kmake -- olddefconfig
    rustc=$(grep ^CONFIG_RUSTC_VERSION_TEXT= "$headers/.config") ||
        die "Debian's kernel $release has no Rust" "$USE_SMALL"
    grep -qxF "$rustc" "$dir/.config" ||
        die "Debian's kernel was built by ${rustc#*=}, and the toolbox has another" "$USE_SMALL"
    kmake -- KRUSTFLAGS=-Cdebuginfo=0 modules_prepare usr_gen_init_cpio
    cp "$headers/Module.symvers" "$dir"

    # From here on it looks like a kernel that was built.
    mkdir -p "$dir"/{arch/x86/boot,drivers/cxl,boot-modules}
    cp "$dir/root/usr/lib/modules/$release/vmlinuz.unsigned" "$dir/arch/x86/boot/bzImage"
    take_module cxl_pci "$dir/drivers/cxl/cxl_pci.ko"
    for name in "${BOOT_MODULES[@]}"; do
        take_module "$name" "$dir/boot-modules/$((number++))-$name.ko"
    done
}

USE_SMALL="build the small kernel, with 'make' or '--kernel small'"

# Sets what need_kernel sets.
need_debian_kernel() {
    need_source
    [ -z "$(why_too_old)" ] || die "$(why_too_old)" "$USE_SMALL"
    warn_if_newer
    KERNEL_KEY=$({ echo "$SOURCE_VERSION"; compilers; declare -p BOOT_MODULES; declare -f build_debian_kernel; } | digest)
    KERNEL=$CACHE/debian-$KERNEL_KEY
    stage "Debian's kernel" "$KERNEL" "$KERNEL_KEY" "$USE_SMALL" build_debian_kernel
    set_debian_variables
}
