//! What a shared pool costs, and what it saves.

use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::{Value, json};
use toleo_harness::{scenario_program, toleo};

use crate::rounds::{ROUNDS, ratio};

/// Runs a script in a rack, with the scenarios as its `$0`, and returns each host's stats.
fn rack(hosts: usize, options: &str, script: &str) -> Vec<Value> {
    let stats = tempfile::tempdir().expect("a temporary directory can be made");
    let mut command = Command::new(toleo());
    command
        .args(["rack", "-q", "--timeout=1800", &format!("--hosts={hosts}")])
        .args(options.split(' '));
    command
        .arg("--stats")
        .arg(stats.path())
        .args(["--", "sh", "-ec", script])
        .arg(scenario_program());
    assert!(command.stdout(Stdio::null()).status().expect("toleo starts").success(), "{script}");
    let read = |file: &Path| serde_json::from_slice(&std::fs::read(file).ok()?).ok();
    let stats_of =
        |host| read(&stats.path().join(format!("host-{host}.json"))).expect("it has stats");
    (0..hosts).map(stats_of).collect()
}

fn number(value: &Value) -> f64 {
    value.as_f64().expect("a number")
}

/// A workload in the shared pool, against the same in a private one.
pub fn speed() -> Value {
    let compare = |name: &str| {
        let time = |(options, first): (&str, &str)| {
            let script =
                format!(r#"{first} toleoctl mark begin; "$0" in_pool {name}; toleoctl mark end"#);
            number(&rack(1, options, &script)[0]["region"]["seconds"])
        };
        let sides = [("--shared-pool 512M", "toleoctl pool take 512M;"), ("--pool 512M", "")];
        ratio(&format!("{name}: shared / private"), ROUNDS, || sides.map(time))
    };
    Value::from_iter(["peak:256,0", "stream", "random", "sort"].map(compare))
}

/// Seconds to take a GiB and to give it, on the host's clock and on the model's.
pub fn hand_over() -> Value {
    let on = |clock: &'static str| {
        let options = format!("--shared-pool 1G --clock {clock}");
        let metrics = rack(1, &options, r#""$0" hand_over_cost"#)[0]["metrics"].take();
        println!("{clock:<8}{metrics}");
        (clock, metrics)
    };
    Value::from_iter(["host", "model"].map(on))
}

/// Four hosts of 256 MiB, each of which needs 512 MiB for a while, in turn.
pub fn staggered() -> Value {
    const MIB: f64 = (1 << 20) as f64;
    let script = r#"sleep $((TOLEO_HOST * 20)); "$0" peak:512,8; sleep 8"#;
    let hosts = rack(4, "--memory 256M --shared-pool 2G --balance", script);
    let mut changes = Vec::new();
    for stats in &hosts {
        let (began, mut last) = (number(&stats["seconds"]["began_at"]), 0.0);
        for sample in stats["timeline"].as_array().expect("a timeline") {
            let owned = number(&sample["owned_bytes"]);
            changes.push((
                began + number(&sample["seconds"]),
                owned - std::mem::replace(&mut last, owned),
            ));
        }
        changes.push((began + number(&stats["seconds"]["command"]) + 1.0, -last));
    }
    changes.sort_by(|one, other| one.0.total_cmp(&other.0));
    let (_, at_once) =
        changes.iter().fold((0.0, 0.0), |(now, most), it| (now + it.1, f64::max(most, now + it.1)));
    let sum = |key| hosts.iter().map(|it| number(&it["shared_pool"][key])).sum::<f64>() / MIB;
    let figures = json!({"most_at_once_mib": at_once / MIB, "sum_of_peaks_mib": sum("peak"), "taken_mib": sum("taken"), "given_mib": sum("given")});
    println!("{figures}");
    figures
}
