//! What a pool costs: in a workload's time, in the boot, in the host's memory, and for each migration.

use serde_json::{Value, json};
use toleo_harness::{Guest, scenario_program};

use crate::guests::{seconds, timed};
use crate::resources::{after, memory};
use crate::rounds::{ROUNDS, ratio};

pub fn all() -> Value {
    let workload = |name: &str| {
        let time = |placement: &[&str]| {
            let mut words = vec![scenario_program()];
            words.extend(placement.iter().chain([&name]).map(Into::into));
            seconds(&timed("--pool 1G").run(words), "/seconds/command")
        };
        ratio(&format!("{name}: pool / local"), ROUNDS, || [time(&["in_pool"]), time(&[])])
    };
    let boot = |options| seconds(&timed(options).run(["true"]), "/seconds/total");
    let mut results = Vec::from(["fault", "stream", "random", "sort"].map(workload));
    results.push(ratio("boot: 1 GiB pool / none", 5, || ["--pool 1G", ""].map(boot)));
    results.extend([("size".to_owned(), size()), ("migration".to_owned(), migration())]);
    results.into_iter().collect()
}

/// Pools that are left alone, and pools of which three quarters are touched.
fn size() -> Value {
    println!("{:<10}{:>14}{:>12}{:>10}", "pool, GiB", "touched, MiB", "host, MiB", "seconds");
    let row = |(gib, touched): (u64, u64)| {
        let script = format!(r#""$0" in_pool fault:{touched}"#);
        let ([_, mib], run) = after(&format!("--pool {gib}G"), &script, memory);
        let time = seconds(&run, "/seconds/total");
        println!("{gib:<10}{touched:>14}{mib:>12.0}{time:>10.1}");
        json!({"pool_gib": gib, "touched_mib": touched, "host_mib": mib, "seconds": time})
    };
    Value::from_iter([(1, 1), (10, 1), (1, 768), (10, 7680)].map(row))
}

/// Counts for each page that `move_pages` takes to the pool.
fn migration() -> Value {
    const PAGES: f64 = 16_384.0;
    const KEYS: [&str; 6] = [
        "requests.update",
        "requests.reset",
        "requests.read",
        "tiers.local.fills",
        "tiers.pool.fills",
        "tiers.pool.write_backs",
    ];
    println!("{:<8}{}", "a page", KEYS.map(|key| format!("{key:>24}")).concat());
    let row = |(name, scenario): (&'static str, &str)| {
        let run = Guest::new("--pool 256M --llc 256K").run([scenario_program(), scenario.into()]);
        let each =
            KEYS.map(|key| run.expect("exited", 0).count(&format!("region.{key}")) as f64 / PAGES);
        println!("{name:<8}{}", each.map(|count| format!("{count:>24.2}")).concat());
        (name, Value::from_iter(KEYS.into_iter().zip(each)))
    };
    Value::from_iter([("small", "migration:0"), ("huge", "migration:1")].map(row))
}
