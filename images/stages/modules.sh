# shellcheck shell=bash
# Every module of the kernel, as modprobe wants them.

install_modules() {
    local dir=$1 release
    rm -rf "${dir:?}/lib" "$dir/modules"
    if [ -e "$KERNEL/release" ]; then
        release=$(<"$KERNEL/release")
        mkdir -p "$dir/lib/modules"
        cp -al "$KERNEL/root/usr/lib/modules/$release" "$dir/lib/modules"
        in_toolbox --bind "$dir" /mnt/out -- depmod --basedir /mnt/out "$release"
    else
        release=$(<"$KERNEL/include/config/kernel.release")
        kmake --bind "$dir" /mnt/out -- INSTALL_MOD_PATH=/mnt/out INSTALL_MOD_STRIP=1 modules_install
    fi
    rm -f "$dir/lib/modules/$release"/{build,source}
    ln -s "lib/modules/$release" "$dir/modules"
}

# Sets MODULES.
need_modules() {
    MODULES=$KERNEL/installed
    stage modules "$MODULES" "$KERNEL_KEY" "mend the error above" install_modules
}
