//! A device that is far too small, with no OS to help. `suite.toml` has the runs that survive.

use toleo_guest_tests::{Guest, scenario_program};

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
