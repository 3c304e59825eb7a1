//! A device that is far too small.

use toleo_guest_tests::{Guest, Run, scenario_program};

use crate::EXACT;

fn survive(options: &str, area: u64, scenarios: &str) -> Run {
    let run = Guest::new(&format!("--llc 256K --dynamic {area} {options}")).pass(scenarios);
    assert!((area * 3 / 4..=area).contains(&run.count("peak.dynamic_bytes")), "{}", run.stderr);
    assert_eq!(run.count("engine.held"), 0);
    run
}

/// Ten and then a hundred times over, so that the pages of each had to be downgraded.
fn oversubscribe(cpus: u32, format: &str, entry_size: u64, area: u64) {
    let run =
        survive(&format!("--cpus {cpus}"), area, &format!("{format}_load:10 {format}_load:100"));
    assert!(run.count("requests.rekey") > 100 * area / entry_size, "{}", run.stderr);
    assert!(run.count(&format!("peak.{format}")) * entry_size > area / 2, "{}", run.stderr);
}

#[test]
fn uneven_entries_on_one_cpu() {
    oversubscribe(1, "uneven", 56, 16 << 10);
}

#[test]
fn uneven_entries_on_two_cpus() {
    oversubscribe(2, "uneven", 56, 32 << 10);
}

#[test]
fn full_entries_on_one_cpu() {
    oversubscribe(1, "full", 216, 64 << 10);
}

#[test]
fn full_entries_on_two_cpus() {
    oversubscribe(2, "full", 216, 64 << 10);
}

#[test]
fn space_freed_from_one_list_serves_the_other() {
    survive("", 64 << 10, "space_changes_lists uneven_load:10");
}

#[test]
fn each_policy_takes_its_own_victims() {
    Guest::new(&format!("{EXACT} --dynamic 4M")).pass("policies");
}

#[test]
fn the_kernel_takes_over_from_a_program_that_stalls_or_dies() {
    let run = survive("", 64 << 10, "user_policy");
    assert!(run.count("requests.rejected") > 0 && run.count("engine.held_peak") > 100);
    assert!(run.count("engine.held_longest_us") > 0);
}

#[test]
fn an_os_that_makes_no_room_ends_the_run() {
    let run = Guest::new("--llc 256K --dynamic 16K --driver none")
        .run([scenario_program(), "uneven_load:10".into()]);
    run.expect("device-full", 123);
    assert!(run.stderr.contains("the OS made no room"));
    // The guest ran on long after the first rejection.
    assert!(run.count("engine.held") > 1000 && !run.text().contains("not ok"), "{}", run.stderr);
    assert!(run.count("peak.dynamic_bytes") <= 16 << 10);
}
