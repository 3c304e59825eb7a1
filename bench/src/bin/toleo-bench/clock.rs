//! What it costs the host when the model drives the guest's clock.

use std::time::Instant;

use serde_json::Value;
use toleo_harness::scenario_program;

use crate::guests::timed;
use crate::resources::{after, memory};
use crate::rounds::{ROUNDS, ratio};

/// Each mode and workload.
const CASES: [(&str, &str); 5] = [
    ("toleo", "fault"),
    ("toleo", "stream"),
    ("toleo", "sort"),
    ("toleo", "fork_exec"),
    ("none", "sort"),
];

/// Whole runs, with the boot and the model's simulation at the end.
pub fn speed() -> Value {
    let mut results = Vec::new();
    for (mode, name) in CASES {
        let speed = std::cell::Cell::new(0.0_f64);
        let time = |clock| {
            let (guest, start) = (timed(&format!("--mode {mode} --clock {clock}")), Instant::now());
            let run = guest.run([scenario_program(), name.into()]);
            let (seconds, stats) =
                (start.elapsed().as_secs_f64(), run.expect("exited", 0).figures());
            if let Some((clock, seconds)) = stats.clock.as_ref().zip(stats.seconds.command) {
                speed.set(speed.get().max(clock.instructions as f64 / seconds / 1e6));
            }
            seconds
        };
        let label = format!("{name}, {mode}: model / host");
        results.push(ratio(&label, ROUNDS, || ["model", "host"].map(time)));
        println!("{:>12.0} million instructions a second", speed.get());
        results
            .push((format!("{name}, {mode}: million instructions a second"), speed.get().into()));
    }
    Value::from_iter(results)
}

/// The host's memory after a run, against that after one a fifth as long.
pub fn length() -> Value {
    let mib = |rounds: u32| {
        let script = format!(r#"for round in $(seq {rounds}); do "$0" stream:4 fault:8; done"#);
        after("--clock model", &script, memory).0[1]
    };
    Value::from_iter([ratio("memory, long / short run, MiB", 1, || [10, 2].map(mib))])
}
