//! Our LLC against cachegrind's, as one level of 2 MiB and 16 ways.

use std::process::Command;

use serde_json::Value;
use toleo_harness::{Guest, scenario_program};

use crate::rounds::ratio;

/// Cachegrind sees no kernel, so for it the first touch of a line is a miss of the program's. In a
/// guest the kernel takes that miss, when it clears the page. A second level that holds everything
/// counts those misses, and they are set aside.
fn cachegrind_misses(scenario: &str) -> f64 {
    let output = Command::new("valgrind")
        .args(["--tool=cachegrind", "--cache-sim=yes", "--cachegrind-out-file=/dev/null"])
        .args(["--D1=2097152,16,64", "--LL=536870912,16,64"])
        .args([scenario_program(), scenario.into()])
        .output()
        .expect("valgrind is installed");
    let said = String::from_utf8_lossy(&output.stderr);
    let count = |name| {
        let count = said.split_once(name).and_then(|(_, rest)| rest.split_whitespace().next());
        count
            .and_then(|it| it.replace(',', "").parse::<f64>().ok())
            .unwrap_or_else(|| panic!("{said}"))
    };
    count("D1  misses:") - count("LLd misses:")
}

/// Millions of misses in the program's own pages. Last, what a second CPU's clock changes.
pub fn compare() -> Value {
    let ours = |options: &str, scenario: &str| {
        let run = Guest::new(options).run([scenario_program(), scenario.into()]);
        run.expect("exited", 0).count("engine.user_fills") as f64 / 1e6
    };
    let compare = |scenario: &str| {
        ratio(&format!("{scenario}: ours / cachegrind, M"), 1, || {
            [ours("", scenario), cachegrind_misses(scenario) / 1e6]
        })
    };
    let rows = ["stream", "random", "sort", "stencil", "hash"].map(compare);
    let cpus = || ["--cpus 2 --llc 2M", ""].map(|options| ours(options, "shared_random"));
    rows.into_iter().chain([ratio("two CPUs / one, M", 1, cpus)]).collect()
}
