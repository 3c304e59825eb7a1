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
    offer_build "$dir/lib/modules/$release"
    ln -s "lib/modules/$release" "$dir/modules"
}

# offer_build DIR: gives it `source` and `build`, where bcc and other modules' builds look for headers.
#
# The links are relative, because a guest with another root has the host's files at another place.
offer_build() {
    local build=$1/build variable
    ln -sr "$KERNEL_SOURCE" "$1/source"
    mkdir -p "$build/arch"
    cp "$IMAGES"/kernel/build/* "$build"
    for variable in "${KERNEL_VARIABLES[@]}"; do echo "$variable"; done >"$build/variables"
    ln -sr "$KERNEL"/{.config,Module.symvers,include,scripts} "$build"
    ln -sr "$KERNEL/arch/x86" "$build/arch"
    ln -sr "$KERNEL" "$build/objects"
    ln -sr "$KERNEL_SOURCE" "$build/source"
    ln -sr "$TOOLBOX" "$build/toolbox"
}

# Sets MODULES.
need_modules() {
    MODULES=$KERNEL/installed
    stage modules "$MODULES" "$({ echo "$KERNEL_KEY $TOOLBOX"; cat "${BASH_SOURCE[0]}" "$IMAGES"/kernel/build/*; } | digest)" \
        "mend the error above" install_modules
}
