//! `--kernel-build` and `toleo kconfig`.

use toleo_guest_tests::Home;

/// Our own kernel's objects, as a user's `make O=` would have left them. They are hard links, so
/// a file is changed only by replacing it. One is a lock of ours, which other tests' builds touch.
const BUILD: &str = r#"
    images=${TOLEO_IMAGES:-$(dirname "$(command -v toleo)")/toleo-images}
    objects=$(dirname "$(readlink -e "$images/vmlinux")")
    scratch=$(mktemp -d "$objects.XXXXXX")
    build="$scratch/my build"
    trap 'rm -rf "$scratch" "${objects%/*}/kernel-built-$(sha256sum <<<"$build" | cut -c1-16)"*' EXIT
    cp -al "$objects" "$build"
    ln -sfn "$(readlink -e "$images/source")" "$build/source"
    state() { find "$build" ! -name installed.lock -printf '%p %s %T@\n' | sort | cksum; }
    gives() { local code=0; "${@:3}" >said 2>&1 || code=$?; [ $code = $1 ] && grep -q -- "$2" said || { cat said; exit 99; }; }
    set -x
"#;

#[test]
fn a_built_kernel_boots_with_its_modules_and_a_driver_or_says_why_it_has_none() {
    let script = r#"
        before=$(state)
        toleo run --kernel-build "$build" --pool 256M --stats run.json -- sh -ec '
            modprobe hwpoison_inject; toleoctl status; numactl --membind 1 true'
        grep -q '"requests".*"reset":[1-9]' run.json
        [ "$(state)" = "$before" ]
        gives 2 'with --kernel-build' toleo run --kernel-tree "$build" -- true
        gives 2 'give its source to --kernel-tree' toleo run --kernel-build . -- true

        sed -i 's/^CONFIG_RUSTC_VERSION_TEXT=.*/CONFIG_RUSTC_VERSION_TEXT="rustc 0.1"/' "$build/.config"
        gives 125 'it was built by rustc 0.1' toleo run --kernel-build "$build" -- true
        gives 120 'kill switch' toleo run --kernel-build "$build" --driver none --llc 64K --inject replay -- ls -R /usr/include

        sed -i /^CONFIG_9P_FS=/d "$build/.config"
        gives 125 'cannot boot without CONFIG_9P_FS' toleo run --kernel-build "$build" -- true"#;
    let (code, said) = Home::create().shell(&format!("{BUILD}{script}"));
    assert_eq!(code, 0, "{said}");
}

/// A module in the initramfs's `/modules` binds before init looks at the Toleo, as one that is
/// built in does.
#[test]
fn a_cxl_pci_that_came_first_gives_the_toleo_up_unless_it_is_the_chosen_driver() {
    let script = r#"
        images=$(readlink -e "${TOLEO_IMAGES:-$(dirname "$(command -v toleo)")/toleo-images}")
        module=$(dirname "$(readlink -e "$images/vmlinux")")/drivers/cxl/cxl_pci.ko
        mkdir early
        ln -s "$images"/* early
        rm early/initramfs
        {   cat "$images/initramfs"
            printf '070701%08x%08x%016x%08x%08x%08x%032x%08x%08x' 1 $((8#100644)) 0 1 0 "$(wc -c <"$module")" 0 18 0
            printf 'modules/first1.ko\0'
            cat "$module"
            head -c 512 /dev/zero
        } >early/initramfs
        for options in '--pool 256M' '--driver none' '--driver cxl_pci'; do
            TOLEO_IMAGES=$PWD/early toleo run --quiet $options -- sh -c '
                [ -d /sys/module/cxl_pci ] && echo $(ls -d /sys/bus/pci/drivers/[ct]*/*:* 2>/dev/null | cut -d/ -f6)'
        done"#;
    assert_eq!(Home::create().shell(script), (0, "cxl_pci toleo\n\ncxl_pci\n".to_owned()));
}

#[test]
fn kconfig_prints_a_fragment_that_lacks_nothing_and_names_what_another_lacks() {
    let home = Home::create();
    let (code, said) = home.shell("toleo kconfig >all; gzip <all >all.gz; toleo kconfig all.gz");
    assert_eq!((code, &*said), (0, "toleo: it has what the boot and the driver need\n"));

    let less = home.read("all").replace("CONFIG_RUST=y", "").replace("SYSFS=y", "SYSFS=m");
    let less =
        less.replace("CONFIG_SWAP=y", "# CONFIG_SWAP is not set").replace("9P_FS=m", "9P_FS=y");
    home.write("less", format!("\u{feff}{}", less.replace('\n', "\r\n")));
    let lacking = "# To boot\nCONFIG_SYSFS=y\n# For the driver\nCONFIG_RUST=y\n\
        # For --disk and --swap: CONFIG_SWAP=y\n";
    assert_eq!(home.toleo("kconfig less"), (1, lacking.to_owned()));
    assert_eq!(home.toleo("kconfig missing").0, 2);
}

#[test]
fn kconfig_names_what_must_be_off_and_what_selects_an_option_with_no_prompt() {
    let home = Home::create();
    let all = home.toleo("kconfig").1;
    let untraced = all.replace("CONFIG_ENABLE_DEFAULT_TRACERS=y", "");
    for (config, code, said) in [
        (untraced.clone(), 0, "toleo: it has what the boot and the driver need\n"),
        (
            untraced.replace("CONFIG_TRACEPOINTS=y", ""),
            1,
            "# For the driver\nCONFIG_TRACEPOINTS=y\nCONFIG_ENABLE_DEFAULT_TRACERS=y\n",
        ),
        (
            format!("{all}CONFIG_MODULE_SIG_FORCE=y\n"),
            1,
            "# For the driver\n# CONFIG_MODULE_SIG_FORCE is not set\n",
        ),
        (all.replace("CONFIG_BINFMT_SCRIPT=y", ""), 1, "# To boot\nCONFIG_BINFMT_SCRIPT=y\n"),
    ] {
        home.write("config", config);
        assert_eq!(home.toleo("kconfig /dev/stdin < <(cat config)"), (code, said.to_owned()));
    }
}

#[test]
fn kconfig_refuses_a_file_that_is_damaged_too_large_or_no_text() {
    let home = Home::create();
    for (make, said) in [
        ("toleo kconfig | gzip | head -c -200", "cut short"),
        ("toleo kconfig | gzip | head -c -1", "cut short"),
        ("toleo kconfig | iconv -t UTF-16 | head -c -1", "cut short"),
        ("head -c 5M /dev/zero | gzip", "more than 4 MiB"),
        ("head -c 5M /dev/zero", "more than 4 MiB"),
        (r"printf '\177ELF\2\1\1\0'", "is not text"),
        (r"printf '\033[2J\n'", "'?[2J' is not a kernel option"),
    ] {
        let (code, text) = home.shell(&format!("{make} >config; toleo kconfig config"));
        assert!(code == 2 && text.contains(said) && text.lines().count() == 1, "{make}: {text}");
    }
}
