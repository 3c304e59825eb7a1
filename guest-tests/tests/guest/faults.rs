//! A host that lacks something says what.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use tempfile::TempDir;
use toleo_guest_tests::{Guest, checkout, toleo, toolbox_program};

#[test]
fn a_full_disk_is_named_before_the_boot_and_after_it() {
    let small = TempDir::new().unwrap();
    let mut bwrap = Command::new("bwrap");
    bwrap
        .args(["--dev-bind", "/", "/", "--size", "1048576", "--tmpfs"])
        .arg(small.path())
        .arg(toleo());
    let before = bwrap
        .args(["run", "--dram"])
        .arg(small.path().join("dram"))
        .args(["--", "true"])
        .output()
        .unwrap();
    let after =
        Command::new(toleo()).args(["run", "--stats", "/dev/full", "--", "true"]).output().unwrap();
    for output in [before, after] {
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(125) && said.contains("No space left"), "{said}");
    }
}

#[test]
fn ram_that_the_engine_cannot_see_is_refused() {
    let words =
        ["-object", "memory-backend-ram,id=private,size=512M", "-M", "memory-backend=private"];
    let run = words
        .into_iter()
        .fold(Guest::new(""), |guest, word| guest.option("--qemu-arg", word))
        .run(["echo", "ran"]);
    assert!(
        run.expect("failure", 125).stderr.contains("RAM is not shared") && run.stdout.is_empty(),
        "{}",
        run.stderr
    );
}

/// The toolbox's QEMU, behind a script that can take something away from it.
#[test]
fn another_qemu_works_or_is_told_what_it_lacks() {
    let directory = TempDir::new().unwrap();
    let firmware = checkout().join("target/release/toleo-images/toolbox/usr/share");
    let words = toolbox_program("qemu-system-x86_64");
    let run = |name: &str, body: &str| {
        let script = directory.path().join(name);
        let qemu = r#"qemu() { exec "$LOADER" --library-path "$LIBRARIES" "$QEMU" -L "$SHARE/qemu" -L "$SHARE/seabios" "$@"; }"#;
        // Another process writes it, so no fork of this one holds it open when it runs.
        Command::new("sh")
            .args(["-c", r#"printf '#!/bin/sh\n%s\n%s\n' "$1" "$2" >"$0""#])
            .arg(&script)
            .args([qemu, body])
            .status()
            .unwrap();
        fs::set_permissions(&script, fs::Permissions::from_mode(0o755)).unwrap();
        let mut guest = Guest::new("").option("--qemu", &script);
        guest
            .command
            .envs([("LOADER", &words[0]), ("LIBRARIES", &words[2]), ("QEMU", &words[3])])
            .env("SHARE", &firmware);
        guest.run(["true"])
    };
    run("whole", r#"qemu "$@""#).expect("exited", 0);
    assert!(
        run("old", r#"qemu "$@" | grep -v vfio-user"#)
            .expect("failure", 125)
            .stderr
            .contains("has no vfio-user")
    );
    assert!(
        run("broken", "echo no library >&2; exit 127")
            .expect("failure", 125)
            .stderr
            .contains("does not run: no library")
    );

    let other_api = directory.path().join("other.so");
    let source = "int qemu_plugin_version = 99; int qemu_plugin_install(void) { return 0; }";
    Command::new("sh")
        .args(["-c", r#"echo "$1" | cc -shared -xc -o "$0" -"#])
        .arg(&other_api)
        .arg(source)
        .status()
        .unwrap();
    let run = run("other", r#"qemu -plugin "$(dirname "$0")/other.so" "$@""#);
    assert!(
        run.expect("failure", 125).stderr.contains("plugin API 7")
            && run.stderr.contains("version 99"),
        "{}",
        run.stderr
    );
}
