#!/usr/bin/env bash
# Packs what `make` built into target/toleo-VERSION-x86_64-linux.tar.gz, which runs on any Linux.
#
# QEMU and the other programs from Debian bring their own C library. Ours are linked statically.
set -euo pipefail
cd "$(dirname "$0")/.."
umask 022

name=toleo-$(target/release/toleo --version | cut -d' ' -f2)-x86_64-linux

programs=$(MAKEFLAGS='' images/programs.sh --static)
rm -rf target/dist
packaging/tree.sh "target/dist/$name" "$programs"
tar -C target/dist --sort=name --owner=0 --group=0 --numeric-owner -czf "target/$name.tar.gz" "$name"
echo "target/$name.tar.gz"
