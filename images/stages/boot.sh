# shellcheck shell=bash
# The driver, and the directory that `toleo run` boots from.

# make_module DIR [MAKE-ARGUMENT...]
make_module() {
    local dir=$1
    shift
    kmake --ro-bind "$CHECKOUT" /mnt/toleo --bind "$dir" /mnt/module \
        -- M=/mnt/toleo/kmod MO=/mnt/module "$@"
}

build_module() {
    # Contents are the key, so objects of a failed attempt must not outlive it.
    find "$1" -mindepth 1 -delete
    make_module "$1" modules
}

# Sets MODULE.
need_module() {
    local sources key
    sources=$(cd "$CHECKOUT" && find kmod qemu-device/abi/src -type f -print0 |
        LC_ALL=C sort -z | xargs -0 sha256sum)
    key=$(digest <<<"$KERNEL_KEY $sources")
    MODULE=$CACHE/module-$key
    stage driver "$MODULE" "$key" \
        "mend the error above; the driver is written for Linux $KERNEL_SERIES" build_module
}

lint_module() {
    local dir
    dir=$(mktemp -d)
    # shellcheck disable=SC2064 # the name is fixed now
    trap "rm -rf $(printf %q "$dir")" EXIT
    make_module "$dir" CLIPPY=1 KRUSTFLAGS=-Dwarnings modules
}

build_boot() {
    local dir=$1 program
    {
        echo 'dir /dev 755 0 0'
        echo 'nod /dev/console 600 0 0 c 5 1'
        echo 'dir /toleo 755 0 0'
        echo 'dir /toleo/bin 755 0 0'
        echo 'file /init /mnt/programs/toleo-init 755 0 0'
        for program in "${GUEST_PROGRAMS[@]:1}"; do
            echo "file /toleo/bin/$program /mnt/programs/$program 755 0 0"
        done
        echo 'file /toleo/toleo.ko /tmp/toleo.ko 644 0 0'
        if [ -e "$KERNEL/drivers/cxl/cxl_pci.ko" ]; then
            echo 'file /toleo/cxl_pci.ko /mnt/kernel/drivers/cxl/cxl_pci.ko 644 0 0'
        fi
    } | in_toolbox --ro-bind "$KERNEL" /mnt/kernel --ro-bind "$MODULE" /mnt/module \
        --ro-bind "$PROGRAMS" /mnt/programs -- sh -ec '
            strip --strip-debug -o /tmp/toleo.ko /mnt/module/toleo.ko
            /mnt/kernel/usr/gen_init_cpio -t 0 -' >"$dir/initramfs"
    ln -sfnr "$TOOLBOX" "$dir/toolbox"
    ln -sfnr "$KERNEL/arch/x86/boot/bzImage" "$KERNEL/vmlinux" "$MODULE/toleo.ko" "$dir"
}

GUEST_PROGRAMS=(toleo-init toleoctl toleo-policy-example)

# Sets BOOT.
need_boot() {
    local key
    key=$({ echo "$TOOLBOX $KERNEL $MODULE"; declare -f build_boot
        cd "$PROGRAMS" && sha256sum "${GUEST_PROGRAMS[@]}"; } | digest)
    BOOT=$CACHE/boot-$key
    stage initramfs "$BOOT" "$key" "run 'make' to build the guest's programs" build_boot
}
