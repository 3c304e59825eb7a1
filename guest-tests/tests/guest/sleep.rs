//! A guest comes back from suspend-to-idle. Any deeper sleep ends the run, and it says why.

use std::io::Write;

use tempfile::TempDir;
use toleo_guest_tests::{Guest, checkers, scenario_program};

/// With eight shares, the last is under a second root port.
#[test]
fn suspend_to_idle_comes_back_with_its_streams_and_files() {
    let shares = [(); 8].map(|()| TempDir::new().unwrap());
    let guest = Guest::new("--llc 256K --cpus 2 --dynamic 64K --pool 256M");
    let mut guest = shares.iter().fold(guest, |guest, share| guest.option("--share", share.path()));
    guest.command.envs(checkers());
    let (script, last) =
        (r#"echo before; "$0" sleep_to_idle >&2 && tee "$1/copy""#, shares[7].path());
    let mut child =
        guest.spawn(["sh".as_ref(), "-c".as_ref(), script.as_ref(), &*scenario_program(), last]);
    // More than the pipes hold, so that some of it is under way during the sleep.
    let input = String::from_iter((0..50_000).map(|number| format!("{number}\n")));
    let mut stdin = child.stdin.take().unwrap();
    let run = std::thread::scope(|scope| {
        let input = &input;
        scope.spawn(move || stdin.write_all(input.as_bytes()));
        guest.wait(child)
    });
    assert!(run.expect("exited", 0).text() == format!("before\n{input}"));
    assert!(std::fs::read_to_string(last.join("copy")).unwrap() == input);
}

#[track_caller]
fn expect_refused(options: &str, script: &str, cause: &str) {
    let run = Guest::new(options).shell(&format!("{script}; echo awake"));
    assert!(run.expect("failure", 125).stderr.contains(cause), "{}", run.stderr);
    assert!(run.stderr.contains("use suspend-to-idle") && !run.text().contains("awake"));
}

#[test]
fn s3_ends_the_run_and_says_why() {
    let script = "echo deep >/sys/power/mem_sleep && echo mem >/sys/power/state";
    expect_refused("", script, "entered S3 sleep");
}

/// Only devices that fall asleep in order give the same ending every time.
#[test]
fn hibernation_ends_the_run_and_says_why() {
    let script = "grep -qx 0 /sys/power/pm_async && \
        cat /sys/class/block/vda/dev >/sys/power/resume && echo disk >/sys/power/state";
    expect_refused("--kernel debian --memory 256M --swap 300M", script, "began to hibernate");
}

#[test]
fn kexec_ends_the_run_and_says_why() {
    let kernel = "/lib/modules/$(uname -r)/vmlinuz.unsigned";
    let script = format!("'{}' kexec <{kernel}", scenario_program().display());
    expect_refused("--kernel debian --memory 384M", &script, "or to kexec");
}
