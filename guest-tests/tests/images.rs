//! The image build: its stages, and how it reads and checks a kernel configuration.

use std::fs;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Output, Stdio};

use rustix::process::{Pid, Signal, kill_process_group};
use tempfile::TempDir;
use toleo_guest_tests::processes::wait_until;
use toleo_guest_tests::{Guest, checkout};

/// A script that runs in `directory` with the build's functions.
fn script(directory: &Path, text: &str) -> Command {
    let prelude = r#"set -euo pipefail; shopt -s inherit_errexit; CACHE=$PWD; for part in stage kconfig source toolbox; do . "$0/$part.sh"; done"#;
    let mut command = Command::new("bash");
    command.arg("-c").arg(format!("{prelude}\n{text}")).arg(checkout().join("images/stages"));
    command.current_dir(directory).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

fn said(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into_owned()
}

#[test]
fn two_builds_at_once_do_a_stage_once_and_a_new_key_does_it_again() {
    let cache = TempDir::new().unwrap();
    let build = |key| {
        script(
            cache.path(),
            &format!("work() {{ sleep 0.5; echo {key} >>runs; }}; stage demo out {key} - work"),
        )
    };
    for child in [build("a").spawn(), build("a").spawn()] {
        assert!(child.unwrap().wait_with_output().unwrap().status.success());
    }
    assert!(build("b").output().unwrap().status.success());
    assert_eq!(fs::read_to_string(cache.path().join("runs")).unwrap(), "a\nb\n");
}

#[test]
fn an_interrupted_stage_goes_on_from_what_it_had() {
    let cache = TempDir::new().unwrap();
    let text = "work() { [ -e out/half ] || { touch out/half; sleep 1000; }; touch out/whole; }; stage demo out key - work";
    let mut first = script(cache.path(), text).process_group(0).spawn().unwrap();
    wait_until("the first half", || cache.path().join("out/half").exists());
    kill_process_group(Pid::from_child(&first), Signal::KILL).unwrap();
    first.wait().unwrap();
    assert!(script(cache.path(), text).output().unwrap().status.success());
    assert!(cache.path().join("out/whole").exists());
}

#[test]
fn a_failed_stage_names_itself_its_cause_and_the_remedy() {
    let cache = TempDir::new().unwrap();
    let text = "work() { ls /no/such; touch later; }; stage demo out key 'try this' work";
    let output = script(cache.path(), text).output().unwrap();
    assert!(!output.status.success() && !cache.path().join("later").exists());
    for part in ["stage 'demo' failed (log: out.log)", "/no/such", "remedy: try this"] {
        assert!(said(&output).contains(part), "{}", said(&output));
    }
}

fn read_fragment(bytes: &[u8]) -> Output {
    let directory = TempDir::new().unwrap();
    fs::write(directory.path().join("my.config"), bytes).unwrap();
    script(directory.path(), "merge_fragments my.config").output().unwrap()
}

#[test]
fn a_fragment_reads_the_same_however_it_was_saved() {
    let clean = "CONFIG_A=y\n# CONFIG_B is not set\n# a comment\nCONFIG_C=\"Some = Text\"\n";
    let utf16 = |to_bytes: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{clean}").encode_utf16().flat_map(to_bytes).collect()
    };
    let variants: [Vec<u8>; 7] = [
        clean.into(),
        format!("\u{feff}{}", clean.replace('\n', "\r\n")).into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        clean.replace('\n', " \n\n\t").trim_end().into(),
        clean.replace("CONFIG_A=y", "config_a = Y").into(),
        format!("CONFIG_A=m\nCONFIG_B=y\n{clean}").into(),
    ];
    for bytes in variants {
        let output = read_fragment(&bytes);
        assert_eq!(
            String::from_utf8_lossy(&output.stdout),
            "CONFIG_A=y\nCONFIG_B=n\nCONFIG_C=\"Some = Text\"\n",
            "{bytes:?}"
        );
    }
    let output = read_fragment(b"CONFIG_A=y\nKSM on\n");
    assert!(!output.status.success() && said(&output).contains("my.config:2: 'KSM on'"));
}

#[test]
fn a_configuration_that_loses_rust_stops_the_build_by_name() {
    let fragment = tempfile::NamedTempFile::new().unwrap();
    // The second loses it only through Kconfig's dependencies.
    for (options, cause) in
        [("CONFIG_RUST=n", "needs CONFIG_RUST=y"), ("CONFIG_MODVERSIONS=y", "lost CONFIG_RUST=y")]
    {
        fs::write(&fragment, options).unwrap();
        let run = Guest::new("").option("--kconfig", fragment.path()).run(["true"]);
        assert!(run.expect("failure", 125).stderr.contains(cause), "{}", run.stderr);
    }
}

#[test]
fn a_mirror_that_has_moved_on_gives_the_nearest_version_or_the_remedy() {
    let directory = TempDir::new().unwrap();
    let run = |text: &str| script(directory.path(), text).output().unwrap();
    for (offered, chosen) in [
        ("6.12 7.2 7.3 7.4", "7.3\n"),
        ("6.12 7.30 7.10 7.5", "7.5\n"),
        ("6.12 7.2", "7.2\n"),
        ("6.12 7.1", ""),
    ] {
        let output = run(&format!("printf '%s\\n' {offered} | choose_series"));
        assert_eq!(String::from_utf8_lossy(&output.stdout), chosen);
    }
    for (level, is_accepted, message) in
        [(1, false, "needs 7.2"), (2, true, ""), (10, true, "this is Linux 7.10")]
    {
        fs::write(
            directory.path().join("Makefile"),
            format!("VERSION = 7\nPATCHLEVEL = {level}\n"),
        )
        .unwrap();
        let output = run("KERNEL_SOURCE=.; warn_if_newer; why_too_old | tee /dev/stderr");
        assert!(output.stdout.is_empty() == is_accepted && said(&output).contains(message));
    }
    assert!(run("check_qemu 1:12.0.1+ds-1; TOLEO_QEMU=mine check_qemu 1:10.0.13").status.success());
    assert!(said(&run("TOLEO_QEMU= check_qemu 1:10.0.13")).contains("remedy: set TOLEO_QEMU"));
}
