//! What a noisy neighbour costs a quiet tenant, by the guest's modelled clock.

use serde_json::Value;
use toleo_harness::{Guest, scenario_program};

const METRICS: [&str; 4] = ["quiet rekeys", "noisy rekeys", "quiet ms", "all ms"];

/// A run on that clock repeats, so one of each is enough.
pub fn compare() -> Value {
    println!("{:<22}{}", "", METRICS.map(|name| format!("{name:>14}")).concat());
    let script = r#"toleoctl policy "$1" && "$0" "noisy_neighbour:$2""#;
    let program = scenario_program().display().to_string();
    let row = |(name, policy, pages): (&'static str, &str, &str)| {
        let guest = Guest::new("--llc 256K --dynamic 128K --reset-log2 never --clock model");
        let stats =
            guest.run(["sh", "-c", script, &program, policy, pages]).expect("exited", 0).figures();
        let values = METRICS.map(|metric| (metric, stats.metrics[metric]));
        println!("{name:<22}{}", values.map(|(_, value)| format!("{value:>14.1}")).concat());
        (name, Value::from_iter(values))
    };
    let rows = [
        ("a small neighbour", "lru", "128"),
        ("noisy, lru", "lru", "4096"),
        ("noisy, fair", "fair", "4096"),
    ];
    rows.into_iter().map(row).collect()
}
