#!/usr/bin/env bash
# Builds what a guest boots from, and prints its path.
#
#   build.sh [--kernel small|debian] [--kernel-tree DIR] [--kconfig FRAGMENT]...
#            [--kernel-build DIR] [--driver-tree DIR] [--series X.Y] [--programs DIR] [GOAL]
#
# A FRAGMENT is a file, or the name of one of ours in kernel/. --series chooses among Debian's sources.
#
#   boot           the kernel, the initramfs and the toolbox, in one directory (the default)
#   source         stops after the toolbox and Debian's kernel source
#   kernel         the kernel's build directory
#   selftest NAME  a script that runs one of the kernel's mm selftests
#   selftests      builds only the source, and prints their names
#   needs CONFIG   builds nothing, and prints what that .config lacks, or with '' all that a kernel needs
#   pool-lacks     builds nothing, and prints the options that --kconfig takes from a pool
#   observers      a Debian root with drgn, bpftrace and perf, for `toleo run --root`
#   why-no-driver  builds nothing, and prints why --kernel-tree is too old for the driver, if it is
#   series         prints the series whose source the mirror has
#   kunit          the module with the driver's KUnit tests
#   lint           runs clippy on the driver
#   programs       runs programs.sh as a stage, for a command that `cargo install` made
set -euo pipefail
shopt -s inherit_errexit

IMAGES=$(dirname "$(readlink -f "$0")")
CHECKOUT=$(dirname "$IMAGES")
PROGRAMS=$CHECKOUT/target/release/toleo-programs
DRIVER=$CHECKOUT/kmod
BUILT=
WANTED_SERIES=

# shellcheck source=images/stages/stage.sh
. "$IMAGES/stages/stage.sh"
# shellcheck source=images/stages/packages.sh
. "$IMAGES/stages/packages.sh"
# shellcheck source=images/stages/toolbox.sh
. "$IMAGES/stages/toolbox.sh"
# shellcheck source=images/stages/observers.sh
. "$IMAGES/stages/observers.sh"
# shellcheck source=images/stages/source.sh
. "$IMAGES/stages/source.sh"
# shellcheck source=images/stages/kconfig.sh
. "$IMAGES/stages/kconfig.sh"
# shellcheck source=images/stages/kernel.sh
. "$IMAGES/stages/kernel.sh"
# shellcheck source=images/stages/debian.sh
. "$IMAGES/stages/debian.sh"
# shellcheck source=images/stages/modules.sh
. "$IMAGES/stages/modules.sh"
# shellcheck source=images/stages/boot.sh
. "$IMAGES/stages/boot.sh"
# shellcheck source=images/stages/toolchain.sh
. "$IMAGES/stages/toolchain.sh"
# shellcheck source=images/stages/built.sh
. "$IMAGES/stages/built.sh"
# shellcheck source=images/stages/selftests.sh
. "$IMAGES/stages/selftests.sh"

CACHE=$(cache_directory)
tree=${TOLEO_KERNEL_TREE:-} kernel=small goal=boot subject='' fragments=()
while (($#)); do
    case $1 in
    --kernel) kernel=$2 && shift ;;
    --kernel-tree) tree=$2 && shift ;;
    --kernel-build) BUILT=$(readlink -m -- "$2") && shift ;;
    --kconfig) fragments+=("$(fragment_file "$2")") && shift ;;
    --series) WANTED_SERIES=$2 && shift ;;
    --driver-tree) DRIVER=$(readlink -m -- "$2") && shift ;;
    --programs) PROGRAMS=$2 && shift ;;
    selftest | needs) goal=$1 subject=$2 && shift ;;
    source | kernel | boot | kunit | lint | observers | programs | pool-lacks | selftests | series | why-no-driver) goal=$1 ;;
    *) die "unknown argument '$1'" "see the top of $0" ;;
    esac
    shift
done
if [ "$goal" = needs ]; then report_needs "$subject"; exit; fi
if [ -n "$tree" ]; then
    [ -e "$tree/Kconfig" ] || die "$tree is no kernel source" "name the top of a Linux tree"
    tree=$(readlink -e -- "$tree")
fi

if [ "$goal" = why-no-driver ]; then [ -z "$tree" ] || KERNEL_SOURCE=$tree why_too_old; exit; fi

USERS_OPTIONS=$(merge_fragments "${fragments[@]}")
WANTED_OPTIONS=$(merge_fragments "$IMAGES/kernel/base.config" "${fragments[@]}")
check_required <<<"$WANTED_OPTIONS"
if [ "$goal" = pool-lacks ] && [ -n "$BUILT" ]; then pool_lacks <"$BUILT/.config"; exit; fi
if [ "$goal" = pool-lacks ]; then pool_lacks <<<"$WANTED_OPTIONS"; exit; fi
if ! mkdir -p "$CACHE" || [ ! -w "$CACHE" ]; then
    die "cannot write to $CACHE" "set TOLEO_CACHE to a directory of yours with 5 GiB free"
fi

build_programs() {
    "$IMAGES/programs.sh"
    find "$1/target" -type d \( -name deps -o -name build -o -name .fingerprint \) -prune -exec rm -r {} +
}
if [ "$goal" = programs ]; then
    "$IMAGES/host-setup.sh" --check
    stage programs "$CHECKOUT" built "check that cargo can reach its registry, and run again" build_programs
    exit
fi

"$IMAGES/host-setup.sh" --check --images
if [ "$goal" = observers ]; then need_observers; echo "$OBSERVERS"; exit; fi
if [ "$goal" = series ]; then open_archive "$CACHE/series" >/dev/null; offered_series; rm -r "$CACHE/series"; exit; fi
need_toolbox
if [ "$goal" = source ]; then need_source; exit; fi
if [ -n "$BUILT" ]; then
    [ "$goal" = boot ] || die "--kernel-build only boots a kernel" "build the selftests in its tree, and name their programs"
    need_built_kernel; need_built_module; need_boot; echo "$BOOT"
    exit
fi
if [ "$goal" = selftests ]; then
    KERNEL_SOURCE=$tree
    [ -n "$tree" ] || need_source
    selftest_names
    exit
fi
if [ "$kernel" = debian ]; then need_debian_kernel; else need_kernel "$tree"; fi
case $goal in
kernel) need_modules; echo "$KERNEL" ;;
kunit) kunit_module ;;
lint) lint_module ;;
selftest) selftest "$subject" ;;
boot) need_modules; need_module; need_boot; echo "$BOOT" ;;
esac
