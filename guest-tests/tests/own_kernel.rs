//! What a user's own kernel depends on, as far as that shows without building one.

use std::fs;

use toleo_guest_tests::{Home, checkout};

/// Runs a script with the functions of these stages.
fn with_stages(home: &Home, stages: &str, script: &str) -> (i32, String) {
    std::os::unix::fs::symlink(checkout(), home.path().join("checkout")).ok();
    let prelude =
        format!("for part in {stages}; do . \"$PWD/checkout/images/stages/$part.sh\"; done");
    home.shell(&format!("set -u; shopt -s inherit_errexit; {prelude}\n{script}"))
}

/// Writes kbuild's record of the command that made a file.
fn record(home: &Home, directory: &str, file: &str, command: &str) {
    let text = format!("savedcmd_{directory}{file} := {command}\n\nsource_{file} := a -b\n");
    home.write(&format!("build/{directory}.{file}.cmd"), text);
}

#[test]
fn the_driver_gets_the_c_tools_that_kbuild_recorded() {
    for (config, [cc, ld, nm], first) in [
        ("", ["gcc", "ld", "nm"], ""),
        ("", ["ccache gcc-13", "ld.lld", "nm"], ""),
        ("", ["/x/my-gcc", "/x/my-ld", "/x/my-nm"], "CROSS_COMPILE=/x/my-\n"),
        ("", ["clang", "ld.lld", "llvm-nm"], "LLVM=1\n"),
        ("", ["clang-19", "ld.lld-19", "llvm-nm-19"], "LLVM=-19\n"),
        ("", ["/l-2/bin/clang", "/l-2/bin/ld.lld", "/l-2/bin/llvm-nm"], "LLVM=/l-2/bin/\n"),
        ("CONFIG_CC_IS_CLANG=y\nCONFIG_AS_IS_GNU=y\n", ["clang", "ld", "nm"], "LLVM_IAS=0\n"),
    ] {
        let home = Home::create();
        home.write("build/.config", config);
        record(&home, "init/", "main.o", &format!("{cc} -Wp,-MMD,init/.main.o.d -c main.c"));
        record(&home, "", "vmlinux.o", &format!("{ld} -m elf_x86_64 -r"));
        record(&home, "rust/", "exports_core_generated.h", &format!("{nm} -p core.o | awk"));
        let wanted = format!("{first}CC={cc}\nLD={ld}\nNM={nm}\n");
        assert_eq!(with_stages(&home, "toolchain", "BUILT=build c_variables"), (0, wanted));
    }
    let script = "printf '%s\\n' LLVM=-0 CC=true LD=ld.lld-0 | missing_tool";
    assert_eq!(with_stages(&Home::create(), "toolchain", script), (0, "ld.lld-0\n".to_owned()));
}

/// Its `rustc` answers by the directory, as rustup's does. Each compiler's version is its name.
const RUSTUP: &str = r#"
    mkdir -p bin linux
    program() { printf '#!/bin/sh\n%s\n' "$2" >"bin/$1"; chmod +x "bin/$1"; }
    for name in default pinned listed recorded named; do program $name "echo $name"; done
    program rustc 'exec "$(rustup which rustc)"'
    program rustup 'case $* in
        "toolchain list") printf "default (active, default)\nlisted\n" ;;
        "which --toolchain"*) echo "${0%/*}/$3" ;;
        *) echo "${0%/*}/$(cat .override 2>/dev/null || echo default)" ;;
        esac'
    echo pinned >build/.override
    ln -s "$PWD/bin" "$plain/bin"
    PATH=$plain/bin:$PATH BUILT=build KERNEL_SOURCE=linux RUSTC=named
    for version in default pinned listed recorded named gone; do
        echo "CONFIG_RUSTC_VERSION_TEXT=\"$version\"" >build/.config
        found=$(hosts_rustc) || found=none
        echo "${found##*/}"
    done"#;

#[test]
fn the_driver_gets_the_kernels_rustc_wherever_that_was_chosen() {
    let (home, plain) = (Home::create(), tempfile::tempdir().unwrap());
    record(&home, "rust/", "core.o", " OBJTREE=/build recorded --edition=2021");
    let script = format!("plain='{}'{RUSTUP}", plain.path().display());
    let wanted = "rustc\npinned\nlisted\nrecorded\nnamed\nnone\n".to_owned();
    assert_eq!(with_stages(&home, "toolchain", &script), (0, wanted));
}

/// The manual's merge, through the kernel's own Kconfig. The first configuration has nothing but
/// one option that is built in and one that must be off.
#[test]
fn the_manuals_recipe_gives_all_that_is_needed_and_keeps_what_is_built_in() {
    let manual = fs::read_to_string(checkout().join("docs/machine.md")).unwrap();
    let merge = manual.lines().find(|line| line.starts_with("scripts/kconfig/merge_config.sh"));
    let home = Home::create();
    let first = "EXPERT=y MODULES=y OVERLAY_FS=y MODULE_SIG=y MODULE_SIG_FORCE=y";
    let script = format!(
        r#"images=${{TOLEO_IMAGES:-$(dirname "$(command -v toleo)")/toleo-images}}
        TOOLBOX=$(readlink -e "$images/toolbox")
        toleo kconfig >toleo.config
        printf 'CONFIG_%s\n' {first} >first
        in_toolbox --ro-bind "$(readlink -e "$images/source")" /mnt/linux --bind . /mnt/out -- sh -ec '
            cd /mnt/out
            configure() {{ make -s -C /mnt/linux O=/mnt/out HOSTCFLAGS=-O0 "$@"; }}
            configure KCONFIG_ALLCONFIG=/mnt/out/first allnoconfig
            grep -x CONFIG_MODULE_SIG_FORCE=y .config
            /mnt/linux/{} >/dev/null
            configure olddefconfig'
        grep -x CONFIG_OVERLAY_FS=y .config
        toleo kconfig .config"#,
        merge.unwrap()
    );
    let wanted = "CONFIG_MODULE_SIG_FORCE=y\nCONFIG_OVERLAY_FS=y\n\
        toleo: it has what the boot and the driver need\n";
    assert_eq!(with_stages(&home, "toolbox", &script), (0, wanted.to_owned()));
}

#[test]
fn a_real_tracer_may_displace_the_default_ones_but_not_the_tracepoints() {
    let home = Home::create();
    home.write("wanted", "CONFIG_ENABLE_DEFAULT_TRACERS=y\nCONFIG_TRACEPOINTS=y\n");
    for (config, code) in [("CONFIG_TRACEPOINTS=y\n", 0), ("CONFIG_FTRACE=y\n", 1)] {
        home.write("final", config);
        assert_eq!(with_stages(&home, "stage kconfig", "check_options wanted final").0, code);
    }
}

/// `CONFIG_CFI` panics at a call whose prototype differs from C's by as much as a struct's name.
#[test]
fn the_drivers_callbacks_name_their_types_as_c_does() {
    let sys = checkout().join("kmod/sys");
    let checked = fs::read_to_string(sys.join("layout.c")).unwrap();
    let mut pointers = 0;
    for path in fs::read_dir(sys).unwrap().map(|entry| entry.unwrap().path()) {
        let source = fs::read_to_string(&path).unwrap();
        for rest in source.split("extern \"C\" fn ").skip(1) {
            let prototype = rest.split('{').next().unwrap();
            for pointer in prototype.split('*').skip(1) {
                let name = pointer.split([' ', ',', ')']).nth(1).unwrap();
                let is_the_kernels = name.starts_with("bindings::") || name.starts_with("c_");
                let is_checked = checked.contains(&format!("sizeof(struct {name})"));
                assert!(is_the_kernels || is_checked, "{}: {name}", path.display());
                pointers += 1;
            }
        }
    }
    assert!(pointers > 10, "the callbacks were not found");
}
