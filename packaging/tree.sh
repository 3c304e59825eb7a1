#!/usr/bin/env bash
# tree.sh PREFIX PROGRAMS: lays out an installation of what `make` built, with nothing left to compile.
#
# PREFIX gets bin, lib and share. The command and the programs that it runs in a guest come from
# the directory PROGRAMS. Both are relative to the checkout.
set -euo pipefail
shopt -s inherit_errexit
cd "$(dirname "$0")/.."
umask 022

prefix=$1 programs=$2
built=target/release
images=$(readlink -e $built/toleo-images)
TOOLBOX=$(readlink -e "$images/toolbox")
lib=$prefix/lib/toleo
share=$prefix/share
doc=$share/doc/toleo

# shellcheck source=images/stages/toolbox.sh
. images/stages/toolbox.sh

# Prints the toolbox's files that QEMU, virtiofsd, the plugin, the evaluation's programs and the guest's tools need to run.
toolbox_files() {
    local program tools=(usr/bin/{qemu-system-x86_64,bwa,memcached,minimap2,redis-server,redis-check-rdb,sqlite3} usr/bin/{cxl,daxctl,kmod,numactl,numastat,migratepages} usr/libexec/virtiofsd)
    printf '%s\n' "${tools[@]}" "$LIBRARIES/ld-linux-x86-64.so.2" usr/share/seabios/bios-256k.bin \
        usr/share/qemu/{kvmvapic,linuxboot_dma,pvh}.bin
    for program in "${tools[@]}" "$PWD/$built/libtoleo_plugin.so"; do
        (cd "$TOOLBOX" && "$LIBRARIES/ld-linux-x86-64.so.2" --inhibit-cache --library-path "$LIBRARIES" --list "$program") |
            awk '$2 == "=>" && $3 ~ /^usr/ { print $3 }'
    done
}

# Copies those files, and each one's licence. Prints their source packages.
pack_toolbox() {
    local listed files file list package
    listed=$(toolbox_files | sort -u)
    mapfile -t files <<<"$listed"
    for file in "${files[@]}"; do install -D "$TOOLBOX/$file" "$lib/toleo-images/toolbox/$file"; done
    printf './%s\n' "${files[@]}" | grep -lxF -f /dev/stdin -- "$TOOLBOX"/../packages/* | while read -r list; do
        package=$(basename "$list")
        install -Dm644 "$TOOLBOX/usr/share/doc/$package/copyright" "$doc/licences/debian/$package"
        sed -n 2p "$list"
    done | sort -u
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

install -D -s -t "$lib" "$programs"/{toleo,toleo-guest,toleo-workloads} $built/libtoleo_plugin.so
install -D -t "$lib/toleo-programs" $built/toleo-programs/{toleo-init,toleoctl,toleo-policy-example}
install -Dm644 -t "$lib/toleo-images" "$images"/{bzImage,has-virtiofs,initramfs,pool-lacks,toleo.ko,vmlinux}
# Other modules are built with the kernel's source and compilers, which are not packed.
mkdir "$lib/toleo-images/modules"
tar -C "$images/modules" --exclude=./build --exclude=./source -c . | tar -C "$lib/toleo-images/modules" -x
# What --kernel-tree, --kconfig and `toleo test` read.
mkdir "$lib/src"
cp -r --parents images kmod common/abi/src guest-tests/suite.toml "$lib/src"
ln -s src/images "$lib/toleo-scripts"

mkdir -p "$prefix/bin" "$doc" "$share"/{man/man1,bash-completion/completions,zsh/vendor-completions,fish/vendor_completions.d}
ln -s ../lib/toleo/toleo "$prefix/bin/toleo"
$built/toleo man-pages "$share/man/man1"
gzip -9n "$share"/man/man1/*
$built/toleo completions bash >"$share/bash-completion/completions/toleo"
$built/toleo completions zsh >"$share/zsh/vendor-completions/_toleo"
$built/toleo completions fish >"$share/fish/vendor_completions.d/toleo.fish"
cp -r README.md docs "$doc"
install -Dm644 "$images/source/COPYING" "$doc/licences/linux"
install -Dm644 -t "$doc/licences/common" /usr/share/common-licenses/*

{
    cat LICENSE
    echo "The GPL, the Apache licence and the others that Debian's files refer to are in licences/common."
    printf '\nThe kernel is built, unpatched, from this Debian source package (licences/linux):\n'
    echo "linux $(cat "$(readlink -e "$images/source")/../version")"
    printf '\nQEMU, virtiofsd, the databases, the tools for a pool and their libraries are copied from these (licences/debian):\n'
    pack_toolbox
    printf '\nThe programs are linked with these crates (licences/crates):\n'
    pack_crates
} >"$doc/copyright"
chmod -R u+w,go+rX,go-w "$prefix"
