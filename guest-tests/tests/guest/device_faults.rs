//! Faults that end a run, that come from the host, or that meet another driver. `suite.toml` has
//! those that our driver comes through.

use std::io::Read;
use std::process::Command;

use serde_json::Value;
use toleo_guest_tests::{Guest, Home, Run, toleo};

use crate::device::Device;

const UNDER_PRESSURE: &str = "--allow-faults --llc 256K --cpus 2 --dynamic 64K --reset-log2 never";

fn kinds(run: &Run) -> Vec<String> {
    run.figures().faults.iter().map(|fault| fault.kind.clone()).collect()
}

#[track_caller]
fn expect_said(text: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(text.contains(part), "{part:?} is not in:\n{text}"));
}

#[test]
fn a_page_whose_versions_are_lost_ends_the_run_when_it_is_read() {
    let run = Guest::new(UNDER_PRESSURE).converse("lost_versions_are_read", |_, _| Vec::new());
    let said = &run.expect("violation", 120).stderr;
    expect_said(said, &["lost this page's versions", "had been raised: version-error at "]);
    assert_eq!(kinds(&run), ["version-error"]);
    assert!(!run.text().contains("not ok"), "{}", run.text());
}

#[test]
fn a_device_that_stays_gone_under_pressure_ends_the_run() {
    let run = Guest::new(UNDER_PRESSURE).converse("gone_for_good", |_, _| Vec::new());
    expect_said(&run.expect("device-full", 123).stderr, &["had been raised: gone at "]);
    expect_said(&run.console, &["the device does not answer"]);
}

#[test]
fn a_fatal_error_of_the_pool_ends_the_run() {
    let script = "toleoctl fault pool-aer --uncorrectable; sleep 600";
    let run = Guest::new("--allow-faults --pool 256M").shell(script);
    expect_said(&run.expect("device-lost", 122).stderr, &["lost the pool", "raised: pool-aer at "]);
}

#[test]
fn the_kernels_own_driver_hears_of_errors_events_and_health() {
    let script = r#"
        set -e; cd /sys/kernel/tracing
        until_seen() { for _ in $(seq 600); do grep -q "$@" && return; sleep 0.1; done; cat trace; exit 1; }
        cxl monitor --log /tmp/monitor &
        until_seen 1 instances/cxl_monitor/events/cxl/enable 2>/dev/null
        echo 1 >events/cxl/enable
        toleoctl fault event --count 33
        until_seen 'log=Informational.*1 records from' trace
        toleoctl fault health
        until_seen cxl_memory_module trace
        until_seen cxl_memory_module /tmp/monitor
        toleoctl fault mailbox-error
        cxl list --memdevs --health >/dev/null
        cxl list --memdevs --health
        toleoctl fault aer-correctable
        until_seen cxl_aer_correctable_error trace
        toleoctl fault aer-fatal
        until_seen cxl_aer_uncorrectable_error trace
        dmesg --follow >/tmp/log &
        until_seen 'device recovery successful' /tmp/log
        cat trace"#;
    // At a fatal error, Linux 7.3's `cxl_pci` takes two of its locks in the wrong order.
    let options = "--allow-faults --driver cxl_pci --append lockdep.prove_locking=0";
    let run = Guest::new(options).shell(script);
    let text = run.expect("exited", 0).text();
    for log in ["Informational", "Warning", "Failure", "Fatal"] {
        let count = |event: &str| {
            let is_it = |line: &&str| line.contains(event) && line.contains(&format!("log={log}"));
            text.lines().filter(is_it).count()
        };
        assert_eq!((count("cxl_general_media:"), count("cxl_overflow:")), (32, 1), "{log}\n{text}");
    }
    let health = ["\"maintenance_needed\":true", "\"life_used_percent\":30", "\"temperature\":40"];
    expect_said(&text, &health);
    expect_said(&text, &["Received Error From Physical Layer", "Receiver Overflow"]);
    assert_eq!(kinds(&run), ["event", "health", "mailbox-error", "aer-correctable", "aer-fatal"]);
}

/// In a boot with no AER error: after one, lockdep reports `aer_inject` at this read.
#[test]
fn a_device_that_is_gone_reads_as_all_ones_under_the_kernels_own_driver() {
    let script = "toleoctl fault gone && od -An -tx1 -N4 /sys/bus/pci/devices/0000:0d:00.0/config";
    let run = Guest::new("--allow-faults --driver cxl_pci").shell(script);
    expect_said(&run.expect("exited", 0).text(), &["ff ff ff ff"]);
    assert_eq!(kinds(&run), ["gone"]);
}

/// Debian's kernel has `aer_inject` as a module.
#[test]
fn the_host_raises_faults_in_one_guest_of_a_shared_device_and_not_in_the_other() {
    let (device, name) = (Device::start(""), format!("faults-{}", std::process::id()));
    let fault = |words: &str| {
        let mut command = Command::new(toleo());
        let output = command.args(["fault", &name]).args(words.split(' ')).output().unwrap();
        let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        (output.status.code().unwrap(), said)
    };
    let status = "toleoctl status --json";
    let (other, other_child) = device.waiting_guest(&format!("{status}; ! toleoctl fault gone"));
    let mut guest = Guest::new(&format!("--kernel debian --memory 256M --name {name}"))
        .option("--device", &device.socket);
    let script = format!(
        "echo; read -r go_on; cd /sys/class/misc/toleo
        until [ $(cat pci_errors)$(cat event_records)$(cat state) = 12running ]; do sleep 0.1; done
        {status}"
    );
    let mut child = guest.spawn(["sh", "-c", &script]);
    child.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();

    for (words, code, said) in [
        ("back", 125, "is not gone"),
        ("pool-aer", 125, "has no pool: boot with --pool"),
        ("gone --count 2", 2, "gone takes no --count"),
        ("version-error --frame 0xffffffff", 125, "has no entry"),
        ("GONE", 0, "all ones"),
        ("back", 0, "answers again"),
        ("event --log fatal --count 2", 0, "2 in the fatal log"),
        ("aer-nonfatal", 0, "through its aer_inject"),
    ] {
        let found = fault(words);
        assert!(found.0 == code && found.1.contains(said), "{words}: {found:?}");
    }
    let (run, other) = (guest.wait(child), other.wait(other_child));
    let counts = |run: &Run| {
        let status: Value = serde_json::from_slice(&run.expect("exited", 0).stdout).unwrap();
        ["outages", "event_records", "pci_errors"].map(|name| status[name].as_u64().unwrap())
    };
    assert_eq!((counts(&run), counts(&other)), ([1, 2, 1], [0, 0, 0]));
    assert_eq!(kinds(&run), ["gone", "back", "event", "aer-nonfatal"]);
    expect_said(&other.stderr, &["start the guest with 'toleo run --allow-faults'"]);
    assert_eq!(fault("gone").0, 2);
}

#[test]
fn the_list_names_every_kind_and_the_manual_has_a_row_for_each() {
    let (code, list) = Home::create().toleo("fault --list");
    let manual = include_str!("../../../docs/faults.md");
    assert_eq!((code, list.lines().count()), (0, 14));
    for kind in list.lines().filter_map(|line| line.split(' ').next()) {
        assert!(manual.contains(&format!("\n| `{kind}` |")), "{kind}");
    }
}
