//! `--kernel-build` and `toleo kconfig`.

use toleo_guest_tests::Home;

/// Our own kernel's objects, as a user's `make O=` would have left them. They are hard links, so
/// a file is changed only by replacing it.
const BUILD: &str = r#"
    images=${TOLEO_IMAGES:-$(dirname "$(command -v toleo)")/toleo-images}
    objects=$(dirname "$(readlink -e "$images/vmlinux")")
    scratch=$(mktemp -d "$objects.XXXXXX")
    build="$scratch/my build"
    trap 'rm -rf "$scratch" "${objects%/*}/kernel-built-$(sha256sum <<<"$build" | cut -c1-16)"*' EXIT
    cp -al "$objects" "$build"
    ln -sfn "$(readlink -e "$images/source")" "$build/source"
    state() { find "$build" -printf '%p %s %T@\n' | sort | cksum; }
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
