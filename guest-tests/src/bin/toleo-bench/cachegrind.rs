//! Our LLC against cachegrind's, as one level of 2 MiB and 16 ways.

use std::process::Command;

use serde_json::Value;
use toleo_guest_tests::{Guest, scenario_program};

use crate::spread::ratio;

fn cachegrind_misses(scenario: &str) -> f64 {
    let output = Command::new("valgrind")
        .args(["--tool=cachegrind", "--cache-sim=yes", "--cachegrind-out-file=/dev/null"])
        .args(["--D1=2097152,16,64", "--LL=2097152,16,64"])
        .args([scenario_program(), scenario.into()])
        .output()
        .expect("valgrind is installed");
    let said = String::from_utf8_lossy(&output.stderr);
    let misses =
        said.split_once("D1  misses:").and_then(|(_, rest)| rest.split_whitespace().next());
    misses.and_then(|count| count.replace(',', "").parse().ok()).unwrap_or_else(|| panic!("{said}"))
}

/// Millions of misses in the program's own pages.
///
/// Cachegrind sees no kernel, so the first touch of each line of a new page is a miss of the
/// program's there. In a guest the kernel has taken that miss, by clearing the page. So those are
/// added: 64 for each frame that the program had, and that was RESET when it let go.
pub fn compare() -> Value {
    let compare = |scenario: &str| {
        let run = Guest::new("").run([scenario_program(), scenario.into()]);
        let ours = run.expect("exited", 0).count("engine.user_fills");
        ratio(&format!("{scenario}: ours / cachegrind, M"), 1, || {
            [ours as f64, cachegrind_misses(scenario)].map(|count| count / 1e6)
        })
    };
    Value::from_iter(["stream", "random", "sort", "stencil", "hash"].map(compare))
}
