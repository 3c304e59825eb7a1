#!/usr/bin/env bash
# Builds what a guest boots from, and prints the directory that holds it.
#
#   build.sh [--kernel-tree DIR] [--kconfig FRAGMENT]... [--programs DIR] [kernel|boot|lint]
#
# `kernel` stops after the kernel. `lint` runs clippy on the driver.
set -euo pipefail
shopt -s inherit_errexit

IMAGES=$(dirname "$(readlink -f "$0")")
CHECKOUT=$(dirname "$IMAGES")
CACHE=$(readlink -m "${TOLEO_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/toleo}")
PROGRAMS=$CHECKOUT/target/release/toleo-programs

# shellcheck source=images/stages/stage.sh
. "$IMAGES/stages/stage.sh"
# shellcheck source=images/stages/toolbox.sh
. "$IMAGES/stages/toolbox.sh"
# shellcheck source=images/stages/kconfig.sh
. "$IMAGES/stages/kconfig.sh"
# shellcheck source=images/stages/kernel.sh
. "$IMAGES/stages/kernel.sh"
# shellcheck source=images/stages/boot.sh
. "$IMAGES/stages/boot.sh"

tree='' goal=boot fragments=("$IMAGES/kernel/base.config")
while (($#)); do
    case $1 in
    --kernel-tree) tree=$(readlink -e -- "$2") && shift ;;
    --kconfig) fragments+=("$2") && shift ;;
    --programs) PROGRAMS=$2 && shift ;;
    kernel | boot | lint) goal=$1 ;;
    *) die "unknown argument '$1'" "see the top of $0" ;;
    esac
    shift
done

WANTED_OPTIONS=$(merge_fragments "${fragments[@]}")
check_required <<<"$WANTED_OPTIONS"
if ! mkdir -p "$CACHE" || [ ! -w "$CACHE" ]; then
    die "cannot write to $CACHE" "set TOLEO_CACHE to a directory of yours with 6 GiB free"
fi

need_toolbox
need_kernel "$tree"
case $goal in
kernel) echo "$KERNEL" ;;
lint) lint_module ;;
boot) need_module; need_boot; echo "$BOOT" ;;
esac
