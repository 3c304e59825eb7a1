# shellcheck shell=bash
# The compilers that built the user's kernel, in BUILT. Its .config has only their versions, but
# kbuild keeps the command that made each file beside it.

built_option() { sed -n "s/^CONFIG_$1=\"\?\([^\"]*\)\"\?$/\1/p" "$BUILT/.config"; }

# anchored DIR COMMAND: prints a command so that it runs the same outside that directory.
anchored() { if [[ ${2%% *} == [!/]*/* ]]; then echo "$1/$2"; else echo "$2"; fi; }

# maker_of FILE: prints the program that made it, with any wrapper such as ccache, or else nothing.
maker_of() {
    local record
    record=$BUILT/$(dirname "$1")/.${1##*/}.cmd
    [ -e "$record" ] || return 0
    anchored "$BUILT" "$(sed -En '1 { s/^[^ ]* := *([A-Z_]+=[^ ]* +)*//; s/ +-.*//p }' "$record")"
}

# Prints the variables that give make the same C compiler, linker and binary tools, one to a line.
c_variables() {
    local cc ld nm
    cc=$(maker_of init/main.o) ld=$(maker_of vmlinux.o) nm=$(maker_of rust/exports_core_generated.h)
    # A copy of a build may lack the records.
    if [ "$(built_option CC_IS_CLANG)" = y ]; then : "${cc:=clang}"; fi
    if [ "$(built_option LD_IS_LLD)" = y ]; then : "${ld:=ld.lld}" "${nm:=llvm-nm}"; fi
    if [[ $nm =~ ^(.*/)?llvm-nm(-[^/]*)?$ ]]; then
        echo "LLVM=${BASH_REMATCH[1]:-${BASH_REMATCH[2]:-1}}"
    elif [[ $nm == ?*nm ]]; then
        echo "CROSS_COMPILE=${nm%nm}"
    fi
    if [ "$(built_option CC_IS_CLANG)$(built_option AS_IS_GNU)" = yy ]; then echo LLVM_IAS=0; fi
    printf '%s\n' "CC=${cc:-gcc}" "LD=${ld:-ld}" "NM=${nm:-nm}"
}

# version_of COMMAND: asks where no directory's override holds, as none does where the driver is built.
version_of() {
    local words
    read -ra words <<<"$1"
    (cd / && RUSTUP_AUTO_INSTALL=0 LC_ALL=C "${words[@]}" --version 2>/dev/null </dev/null | sed -n 1p)
}

# Prints the first of the tools in the variables on standard input that does not run.
missing_tool() {
    local name tool
    while IFS='=' read -r name tool; do
        case $name in CC | LD | NM) version_of "$tool" >/dev/null || { echo "$tool"; return; } ;; esac
    done
}

# Prints each rustc that rustup knows: first those that the build's and the source's directories pin.
rustups_compilers() {
    local place name
    export RUSTUP_AUTO_INSTALL=0
    for place in "$BUILT" "$KERNEL_SOURCE"; do (cd "$place" && rustup which rustc) || true; done
    rustup toolchain list | while read -r name _; do rustup which --toolchain "$name" rustc || true; done
}

# Of the commands on standard input, prints the first that is the kernel's version of rustc.
first_right_rustc() {
    local rustc wanted
    wanted=$(built_option RUSTC_VERSION_TEXT)
    while read -r rustc; do
        if [ -n "$rustc" ] && [ "$(version_of "$rustc")" = "$wanted" ]; then echo "$rustc"; return; fi
    done
    return 1
}

# Prints the host's rustc that suits the kernel, or fails. Rust's metadata suits only the one that wrote it.
hosts_rustc() {
    first_right_rustc <<<"$(anchored "$PWD" "${RUSTC:-}"; maker_of rust/core.o; echo rustc)" ||
        first_right_rustc <<<"$(rustups_compilers 2>/dev/null)"
}
