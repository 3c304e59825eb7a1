#!/bin/sh
# Runs the kernel's own Makefile for a module, with the compilers that built the kernel. The
# caller's may be other versions, and its C library may be too old for the kernel's build tools.
# All other files are the caller's.
set -eu

module=${M:-${KBUILD_EXTMOD:-}}
if [ -z "$module" ]; then
    echo "this directory only builds modules: give M=DIRECTORY" >&2
    exit 2
fi
while read -r variable; do set -- "$variable" "$@"; done <variables

place=/dev/shm/toleo
set -- -- make -C $place/linux KBUILD_OUTPUT=$place/kernel "$@"
for top in /* /usr/src /usr/local; do
    case $top in
    /bin | /dev | /lib | /lib64 | /sbin | /usr) ;;
    *) set -- --bind-try "$top" "$top" "$@" ;;
    esac
done
for part in bin include lib lib64 libexec sbin share; do set -- --ro-bind-try toolbox/usr/$part /usr/$part "$@"; done
libraries=toolbox/usr/lib/x86_64-linux-gnu
exec $libraries/ld-linux-x86-64.so.2 --library-path $libraries toolbox/usr/bin/bwrap \
    --symlink usr/bin /bin --symlink usr/sbin /sbin \
    --symlink usr/lib /lib --symlink usr/lib64 /lib64 --dev /dev \
    --ro-bind source $place/linux --ro-bind objects $place/kernel \
    --setenv PATH /usr/sbin:/usr/bin --unsetenv LD_LIBRARY_PATH --die-with-parent --chdir / "$@"
