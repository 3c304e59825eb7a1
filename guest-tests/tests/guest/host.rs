//! The command on its host: Debian's kernel, awkward places, `doctor` and `cache`.

use serde_json::Value;
use toleo_guest_tests::{Guest, Home};

#[test]
fn the_driver_works_in_debians_own_kernel() {
    let script = "seq 300000 | shuf | wc -l";
    let run = Guest::new("--kernel debian --memory 256M --llc 256K --dynamic 16K").shell(script);
    assert_eq!(run.expect("exited", 0).text(), "300000\n");
    assert!(run.stats["kernel"].as_str().unwrap().contains("+deb"));
    assert!(
        run.count("requests.reset") > 1000 && run.count("requests.rekey") > 10,
        "{}",
        run.stderr
    );

    let script = "test -e /sys/bus/cxl/devices/mem0";
    Guest::new("--kernel debian --driver cxl_pci").shell(script).expect("exited", 0);
}

#[test]
fn a_long_tmpdir_and_images_in_an_awkward_place_work() {
    let script = r#"
        export TMPDIR=$PWD/$(printf 'long%.0s' {1..60}); mkdir "$TMPDIR"
        from=$(dirname "$(command -v toleo)"); mkdir -p 'x:y,z/toleo-images'
        cp "$from"/{toleo,libtoleo_plugin.so} x:y,z; ln -s "$from/toleo-scripts" x:y,z
        cp -L "$from"/toleo-images/{bzImage,initramfs} x:y,z/toleo-images
        ln -s "$from/toleo-images/toolbox" x:y,z/toleo-images
        env -u TOLEO_IMAGES x:y,z/toleo run --quiet -- echo ran; ls -A "$TMPDIR""#;
    assert_eq!(Home::create().shell(script), (0, "ran\n".to_owned()));
}

#[test]
fn a_build_that_replaces_the_command_does_not_stop_a_suite() {
    let script = r#"
        from=$(dirname "$(command -v toleo)"); mkdir bin; cp "$from/toleo" bin; cp bin/toleo bin/new
        ln -s "$from"/{libtoleo_plugin.so,toleo-scripts,toleo-images} bin
        printf '[[test]]\nname = "%s"\noptions = "--share bin"\ncommand = "%s"\n' \
            build 'mv bin/new bin/toleo' next 'test ! -e bin/new' >my.toml
        bin/toleo test my.toml"#;
    let (code, said) = Home::create().shell(script);
    assert!(code == 0 && said.contains("ok 2 next"), "{said}");
}

#[test]
fn the_doctor_passes_this_host_and_names_each_fault_with_its_remedy() {
    let home = Home::create();
    let (code, said) = home.toleo("doctor");
    assert!(code == 0 && said.contains("boots under protection"), "{said}");

    home.write("file", "");
    let (code, said) = home.shell("TMPDIR=missing TOLEO_CACHE=file/cache toleo doctor");
    assert!(code == 1 && said.contains("set TMPDIR") && said.contains("set TOLEO_CACHE"), "{said}");
}

#[test]
fn without_user_namespaces_a_guest_boots_and_a_build_says_what_it_needs() {
    let (home, jail) =
        (Home::create(), "bwrap --dev-bind / / --unshare-user --disable-userns --uid 1000");
    let (code, said) = home.shell(&format!("{jail} toleo doctor"));
    assert!(
        code == 0 && said.contains("warning building") && said.contains("boots under"),
        "{said}"
    );

    home.write("my.config", "CONFIG_KSM=n");
    let (code, said) =
        home.shell(&format!("TOLEO_CACHE=new {jail} toleo run --kconfig my.config; ls new"));
    assert!(code == 125 && said.contains("user.max_user_namespaces"), "{said}");
    assert_eq!(home.shell("ls -A new"), (0, String::new()));
}

#[test]
fn a_filled_cache_builds_with_no_network() {
    let home = Home::create();
    home.write("my.config", "CONFIG_KSM=y");
    let script =
        "bwrap --dev-bind / / --unshare-net toleo run --quiet --kconfig my.config -- echo ran";
    assert_eq!(home.shell(script), (0, "ran\n".to_owned()));
}

#[test]
fn cleaning_spares_what_is_in_use_being_built_or_not_ours() {
    let home = Home::create();
    for stage in ["kernel-old", "kernel-busy", "kernel-of-the-user"] {
        home.write(&format!("cache/{stage}/file"), [1; 8192]);
    }
    home.write("cache/kernel-old.lock", "");
    let script = "export TOLEO_CACHE=cache; flock cache/kernel-busy.lock toleo cache clean --all; ls -d cache/*/";
    let (code, said) = home.shell(script);
    assert!(
        code == 0 && said.contains("cache/kernel-busy/\ncache/kernel-of-the-user/\n"),
        "{said}"
    );
    assert!(said.contains("kernel-old\n") && !home.path().join("cache/kernel-old").exists());

    let listing: Value = serde_json::from_str(&home.toleo("cache --json").1).unwrap();
    let entries = listing["entries"].as_array().unwrap();
    for kind in ["toolbox-", "source-", "kernel-", "module-", "boot-"] {
        let is_kept = |entry: &Value| {
            entry["name"].as_str().unwrap().starts_with(kind)
                && entry["in_use"] == true
                && entry["bytes"].as_u64() > Some(100_000)
        };
        assert!(entries.iter().any(is_kept), "{kind}: {listing}");
    }
}
