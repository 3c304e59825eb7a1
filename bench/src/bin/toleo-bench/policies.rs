//! The driver's policies on a hot and cold workload.

use serde_json::Value;
use toleo_harness::{Guest, scenario_program};

use crate::rounds::ROUNDS;
use crate::spread::Spread;

const POLICIES: [&str; 3] = ["lru", "oldest", "largest"];

pub fn compare() -> Value {
    println!("{:<10}{:<22}{:<22}MiB re-encrypted", "policy", "REKEYs", "rejections");
    let script = r#"toleoctl policy "$1" && "$0" hot_and_cold"#;
    let program = scenario_program().display().to_string();
    let rounds = [(); ROUNDS].map(|()| {
        POLICIES.map(|policy| {
            Guest::new("--llc 256K --dynamic 256K").run(["sh", "-c", script, &program, policy])
        })
    });
    let row = |(index, policy): (usize, &'static str)| {
        let figure = |key, scale| {
            Spread::of(
                rounds.iter().map(|runs| runs[index].expect("exited", 0).count(key) as f64 * scale),
            )
        };
        let (rekeys, rejected) = (figure("requests.rekey", 1.0), figure("requests.rejected", 1.0));
        let mib = figure("engine.reencrypted_lines", 64.0 / f64::from(1 << 20));
        println!("{policy:<10}{rekeys:.0}{rejected:.0}{mib:.1}");
        (
            policy,
            Value::from_iter([
                ("rekeys", rekeys),
                ("rejected", rejected),
                ("reencrypted_mib", mib),
            ]),
        )
    };
    POLICIES.into_iter().enumerate().map(row).collect()
}
