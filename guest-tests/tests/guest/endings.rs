//! However a run ends, it ends promptly, says why, and leaves nothing behind.

use std::io::Read;

use rustix::process::Signal;
use toleo_guest_tests::processes::{Children, signal};
use toleo_guest_tests::{Guest, Run};

/// Runs a command that never ends, calls `act` once it is running, and checks what is left.
fn disturb(options: &str, script: &str, act: impl FnOnce(u32, Children)) -> Run {
    let temporary = tempfile::tempdir().unwrap();
    let mut guest = Guest::new(options);
    guest.command.env("TMPDIR", temporary.path());
    let mut child =
        guest.spawn(["sh", "-c", &format!("echo; read -r go_on; {script}; sleep 1000")]);
    child.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    let children = Children::of(child.id());
    act(child.id(), children);
    let run = guest.wait(child);
    children.expect_gone();
    assert_eq!(std::fs::read_dir(&temporary).unwrap().count(), 0);
    run
}

#[test]
fn a_panic_gives_121_and_the_kernels_words() {
    for options in ["--cpus 2", "--append panic=0"] {
        let run = disturb(options, "echo c >/proc/sysrq-trigger", |_, _| ());
        assert!(run.expect("panic", 121).stderr.contains("sysrq triggered crash"));
        assert!(run.count("engine.fills") > 0);
    }
}

#[test]
fn a_timeout_gives_124_at_any_stage() {
    Guest::new("--timeout 0.05").run(["true"]).expect("timeout", 124);
    Guest::new("--timeout 3 --mode off").run(["sleep", "1000"]).expect("timeout", 124);
    // Nobody reads the output.
    let mut guest = Guest::new("--timeout 8");
    let mut child = guest.spawn(["yes"]);
    child.wait().unwrap();
    guest.wait(child).expect("timeout", 124);
}

#[test]
fn a_signal_ends_the_run_with_its_figures() {
    for (sent, code) in [(Signal::INT, 130), (Signal::TERM, 143)] {
        assert!(
            disturb("", ":", |toleo, _| signal(toleo, sent))
                .expect("interrupted", code)
                .count("pages.flat")
                > 0
        );
    }
}

#[test]
fn a_killed_toleo_takes_its_children_with_it() {
    assert_eq!(disturb("", ":", |toleo, _| signal(toleo, Signal::KILL)).code, None);
}

#[test]
fn a_device_that_dies_or_stops_gives_122() {
    for sent in [Signal::KILL, Signal::STOP] {
        disturb("", ":", |_, children| signal(children.device, sent)).expect("device-lost", 122);
    }
}

#[test]
fn a_killed_qemu_and_a_guest_that_reboots_give_125() {
    let run = disturb("", ":", |_, children| signal(children.qemu, Signal::KILL));
    assert!(run.expect("failure", 125).stderr.contains("SIGKILL"));
    let run = disturb("", "echo b >/proc/sysrq-trigger", |_, _| ());
    assert!(run.expect("failure", 125).stderr.contains("rebooted before the command ended"));
}
