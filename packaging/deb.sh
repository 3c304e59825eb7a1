#!/usr/bin/env bash
# Packs what `make` built into target/toleo_VERSION_amd64.deb, with nothing left to compile.
set -euo pipefail
shopt -s inherit_errexit
cd "$(dirname "$0")/.."
umask 022

built=target/release
images=$(readlink -e $built/toleo-images)
TOOLBOX=$(readlink -e "$images/toolbox")
version=$($built/toleo --version | cut -d' ' -f2)
root=target/deb
lib=$root/usr/lib/toleo
doc=$root/usr/share/doc/toleo

# shellcheck source=images/stages/toolbox.sh
. images/stages/toolbox.sh

# Prints the toolbox's files that QEMU, virtiofsd, the plugin, the evaluation's programs and the guest's tools need to run.
toolbox_files() {
    local program programs=(usr/bin/{qemu-system-x86_64,bwa,memcached,minimap2,redis-server,redis-check-rdb,sqlite3} usr/bin/{cxl,daxctl,kmod,numactl,numastat,migratepages} usr/libexec/virtiofsd)
    printf '%s\n' "${programs[@]}" "$LIBRARIES/ld-linux-x86-64.so.2" usr/share/seabios/bios-256k.bin \
        usr/share/qemu/{kvmvapic,linuxboot_dma,pvh}.bin
    for program in "${programs[@]}" "$PWD/$built/libtoleo_plugin.so"; do
        (cd "$TOOLBOX" && "$LIBRARIES/ld-linux-x86-64.so.2" --inhibit-cache --library-path "$LIBRARIES" --list "$program") |
            awk '$2 == "=>" && $3 ~ /^usr/ { print $3 }'
    done
}

# Copies those files, and each one's licence. Prints their source packages.
pack_toolbox() {
    local file list package
    toolbox_files | sort -u >$root/files
    while read -r file; do install -D "$TOOLBOX/$file" "$lib/toleo-images/toolbox/$file"; done <$root/files
    sed 's|^|./|' $root/files | grep -lxF -f /dev/stdin -- "$TOOLBOX"/../packages/* | while read -r list; do
        package=$(basename "$list")
        install -Dm644 "$TOOLBOX/usr/share/doc/$package/copyright" "$doc/licences/debian/$package"
        sed -n 2p "$list"
    done | sort -u
    rm $root/files
}

# Copies the licence files of every crate that is linked in. Prints the crates.
pack_crates() {
    local name release terms
    cargo tree --locked --edges normal,no-proc-macro --prefix none --no-dedupe --format '{p} {l}' \
        --no-default-features --workspace | grep -v ' (/' | sort -u | while read -r name release terms; do
        [ -n "$name" ] || continue
        find "${CARGO_HOME:-$HOME/.cargo}"/registry/src/*/"$name-${release#v}" -maxdepth 1 -type f \
            \( -iname 'licen[cs]e*' -o -iname 'copying*' -o -iname 'notice*' \) \
            -exec install -Dm644 -t "$doc/licences/crates/$name" {} +
        echo "$name ${release#v}: $terms"
    done
}

rm -rf $root
install -D -s -t $lib $built/{toleo,toleo-guest,toleo-workloads,libtoleo_plugin.so}
install -D -t $lib/toleo-programs $built/toleo-programs/{toleo-init,toleoctl,toleo-policy-example}
install -Dm644 -t $lib/toleo-images "$images"/{bzImage,has-virtiofs,initramfs,pool-lacks,toleo.ko,vmlinux}
# Other modules are built with the kernel's source and compilers, which are not packed.
mkdir $lib/toleo-images/modules
tar -C "$images/modules" --exclude=./build --exclude=./source -c . | tar -C $lib/toleo-images/modules -x
# What --kernel-tree, --kconfig and `toleo test` read.
mkdir $lib/src
cp -r --parents images/{*.sh,kernel,stages,toolbox.packages} kmod qemu-device/abi/src guest-tests/suite.toml $lib/src
ln -s src/images $lib/toleo-scripts

share=$root/usr/share
mkdir -p $root/{DEBIAN,usr/bin} "$doc" $share/{man/man1,bash-completion/completions,zsh/vendor-completions,fish/vendor_completions.d}
ln -s ../lib/toleo/toleo $root/usr/bin/toleo
$built/toleo man-pages $share/man/man1
gzip -9n $share/man/man1/*
$built/toleo completions bash >$share/bash-completion/completions/toleo
$built/toleo completions zsh >$share/zsh/vendor-completions/_toleo
$built/toleo completions fish >$share/fish/vendor_completions.d/toleo.fish
cp -r README.md docs $doc
install -Dm644 "$images/source/COPYING" $doc/licences/linux

{
    cat LICENSE
    echo "The GPL and the Apache licence are in /usr/share/common-licenses."
    printf '\nThe kernel is built, unpatched, from this Debian source package (licences/linux):\n'
    echo "linux $(cat "$(readlink -e "$images/source")/../version")"
    printf '\nQEMU, virtiofsd, the databases, the tools for a pool and their libraries are copied from these (licences/debian):\n'
    pack_toolbox
    printf '\nThe programs are linked with these crates (licences/crates):\n'
    pack_crates
} >$doc/copyright

cat >$root/DEBIAN/control <<EOF
Package: toleo
Version: $version
Architecture: amd64
Maintainer: The Toleo project
Installed-Size: $(du -sk $root/usr | cut -f1)
Depends: libc6 (>= $(getconf GNU_LIBC_VERSION | cut -d' ' -f2)), libgcc-s1
Suggests: gdb, slurm-client
Section: devel
Priority: optional
Description: Linux guests whose memory an emulated Toleo protects
 Toleo is a trusted CXL memory that keeps a version for every cache line, so that
 replayed memory is caught. This package has its driver, device and engine, with a
 kernel and a private QEMU.
EOF
chmod -R u+w,go+rX,go-w $root
dpkg-deb --root-owner-group -Zxz -z1 --build $root "target/toleo_${version}_amd64.deb"
