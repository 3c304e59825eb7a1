#!/usr/bin/env bash
# Packs what `make` built into target/toleo_VERSION_amd64.deb.
set -euo pipefail
shopt -s inherit_errexit
cd "$(dirname "$0")/.."
umask 022

version=$(target/release/toleo --version | cut -d' ' -f2)
root=target/deb

rm -rf $root
mkdir -p $root/DEBIAN
packaging/tree.sh $root/usr target/release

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
dpkg-deb --root-owner-group -Zxz -z1 --build $root "target/toleo_${version}_amd64.deb"
