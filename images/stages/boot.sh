# shellcheck shell=bash
# The driver, and the directory that `toleo run` boots from.

# Where a driver looks for the ABI crate, from the folder that holds it. A copy of a released driver
# looks in the second place.
ABI_PLACES=(common/abi/src qemu-device/abi/src)

# The ABI crate beside the driver, or else ours.
abi_sources() {
    local place
    for place in "${ABI_PLACES[@]}"; do
        if readlink -e "$DRIVER/../$place"; then return; fi
    done
    echo "$CHECKOUT/${ABI_PLACES[0]}"
}

# driver_binds FOLDER: sets DRIVER_BINDS to the options that show a sandbox the driver and that crate.
driver_binds() {
    local place
    DRIVER_BINDS=(--ro-bind "$DRIVER" "$1/kmod")
    for place in "${ABI_PLACES[@]}"; do DRIVER_BINDS+=(--ro-bind "$(abi_sources)" "$1/$place"); done
}

# make_module DIR [MAKE-ARGUMENT...]
make_module() {
    local dir=$1
    shift
    driver_binds /mnt/toleo
    kmake "${DRIVER_BINDS[@]}" --bind "$dir" /mnt/module -- M=/mnt/toleo/kmod MO=/mnt/module "$@"
}

build_module() {
    # Contents are the key, so objects of a failed attempt must not outlive it.
    find "$1" -mindepth 1 -delete
    if [ -n "$(why_too_old)" ]; then why_too_old >"$1/no-driver"; return; fi
    make_module "$1" modules
    [ -e "$1/toleo.ko" ] || die "$DRIVER makes no toleo.ko" "write 'obj-m := toleo.o' in its Kbuild file"
}

contents() { (cd "$1" && find . -name .git -prune -o -type f -print0 | LC_ALL=C sort -z | xargs -0 sha256sum); }

# Sets MODULE.
need_module() {
    local key
    key=$({ echo "$KERNEL_KEY"; contents "$DRIVER"; contents "$(abi_sources)"; } | digest)
    MODULE=$CACHE/module-$key
    stage driver "$MODULE" "$key" \
        "mend the error above. This is Linux $(source_series), and our driver is written for $OLDEST_SERIES to $KERNEL_SERIES" build_module
}

build_tests() { make_module "$1" CONFIG_TOLEO_KUNIT_TEST=m modules; }

# Prints the module with the driver's KUnit tests.
kunit_module() {
    need_module
    stage "the driver's tests" "$MODULE-kunit" "${MODULE##*-}" "mend the error above" build_tests
    echo "$MODULE-kunit/toleo_kunit.ko"
}

lint_module() {
    local dir
    dir=$(mktemp -d)
    # shellcheck disable=SC2064 # the name is fixed now
    trap "rm -rf $(printf %q "$dir")" EXIT
    make_module "$dir" CLIPPY=1 KRUSTFLAGS=-Dwarnings KCFLAGS=-Werror CONFIG_TOLEO_KUNIT_TEST=m modules
}

# What a pool needs besides cxl_pci, where a kernel has them as modules. Each comes after those that it uses.
POOL_MODULES=(cxl_port cxl_acpi cxl_mem dax device_dax kmem dax_hmem dax_cxl)

# gather_pool_modules DIR: leaves out those that every boot loads.
# shellcheck disable=SC2153 # Debian's stage sets BOOT_MODULES
gather_pool_modules() {
    local name number=10 file built
    rm -rf "$1" && mkdir "$1"
    if [ -d "$KERNEL/pool-modules" ]; then cp -rT "$KERNEL/pool-modules" "$1"; return; fi
    for name in "${POOL_MODULES[@]}"; do
        file=$1/$((number++))-$name.ko
        if [ -d "$KERNEL/boot-modules" ]; then
            [[ " ${BOOT_MODULES[*]} " == *" $name "* ]] || take_module "$name" "$file"
        elif built=$(grep "/$name\.o$" "$KERNEL/modules.order"); then
            cp "$KERNEL/${built%.o}.ko" "$file"
        fi
    done
}

# shellcheck disable=SC2153 # the stage of the modules sets MODULES
build_boot() {
    local dir=$1 program
    pool_lacks <"$KERNEL/.config" >"$dir/pool-lacks"
    if grep -qx CONFIG_VIRTIO_FS=y "$KERNEL/.config" || compgen -G "$KERNEL/boot-modules/*-virtiofs.ko" >/dev/null; then
        touch "$dir/has-virtiofs"
    fi
    [ ! -e "$MODULE/no-driver" ] || cp "$MODULE/no-driver" "$dir"
    gather_pool_modules "$dir/pool-modules"
    {
        echo 'dir /dev 755 0 0'
        echo 'nod /dev/console 600 0 0 c 5 1'
        echo 'dir /toleo 755 0 0'
        echo 'dir /toleo/bin 755 0 0'
        echo 'file /init /mnt/programs/toleo-init 755 0 0'
        for program in "${GUEST_PROGRAMS[@]:1}"; do
            echo "file /toleo/bin/$program /mnt/programs/$program 755 0 0"
        done
        [ -e "$dir/no-driver" ] || echo 'file /toleo/toleo.ko /tmp/toleo.ko 644 0 0'
        echo 'dir /modules 755 0 0'
        if [ -d "$KERNEL/boot-modules" ]; then
            find "$KERNEL/boot-modules" -type f -printf 'file /modules/%f /mnt/kernel/boot-modules/%f 644 0 0\n'
        fi
        echo 'dir /toleo/pool-modules 755 0 0'
        find "$dir/pool-modules" -type f -printf 'file /toleo/pool-modules/%f /mnt/pool/%f 644 0 0\n'
        if [ -e "$KERNEL/drivers/cxl/cxl_pci.ko" ]; then
            echo 'file /toleo/cxl_pci.ko /mnt/kernel/drivers/cxl/cxl_pci.ko 644 0 0'
        fi
    } | in_toolbox --ro-bind "$KERNEL" /mnt/kernel --ro-bind "$MODULE" /mnt/module \
        --ro-bind "$PROGRAMS" /mnt/programs --ro-bind "$dir/pool-modules" /mnt/pool -- sh -ec '
            [ -e /mnt/module/no-driver ] || strip --strip-debug -o /tmp/toleo.ko /mnt/module/toleo.ko
            /mnt/kernel/usr/gen_init_cpio -t 0 -' >"$dir/initramfs"
    rm -r "$dir/pool-modules"
    ln -sfnr "$TOOLBOX" "$dir/toolbox"
    ln -sfnr "$KERNEL/arch/x86/boot/bzImage" "$KERNEL/vmlinux" "$MODULE/toleo.ko" "$dir"
    ln -sfnr "$MODULES" "$dir/installed"
    ln -sfn installed/modules "$dir/modules"
    ln -sfnr "$KERNEL_SOURCE" "$dir/source"
}

GUEST_PROGRAMS=(toleo-init toleoctl toleo-policy-example)

# Sets BOOT.
need_boot() {
    local key
    key=$({ echo "$TOOLBOX $KERNEL $MODULE"; declare -f build_boot gather_pool_modules; declare -p POOL_MODULES
        cat "$NEEDS"; ls "$MODULE"
        cd "$PROGRAMS" && sha256sum "${GUEST_PROGRAMS[@]}"; } | digest)
    BOOT=$CACHE/boot-$key
    stage initramfs "$BOOT" "$key" "run 'make', or install again, to get the guest's programs" build_boot
}
