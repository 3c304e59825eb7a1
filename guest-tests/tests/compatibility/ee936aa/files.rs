//! Files of the release open whole, and give what they gave then.

use std::collections::HashMap;

use serde_json::{Value, json};

use crate::json::{self, assert_keys, assert_values};
use crate::released::{self, expect};

/// The stats of a replay under the preset `artifact`, as its sweep left them.
const SWEPT: &str = "ee936aa/results/pool.27cac5503836-f6ea2d3bcaf0.json";

/// Keys whose values depend on the host's speed, or are modelled times that may be corrected.
const TIMES: &str = "seconds timeline read_latency_ns read_latency_percentiles_ns slowdown load \
    sampled sampling added";
/// A study's lists, which may gain machines.
const LISTS: &str = "differences caches caches_on_widest_link links links_behind_largest_cache";

/// Stats with only what was counted or set.
fn without_times(value: &Value) -> Value {
    match value {
        Value::Object(fields) => (fields.iter())
            .filter(|(key, _)| !TIMES.split(' ').chain(LISTS.split(' ')).any(|it| it == *key))
            .map(|(key, value)| (key.clone(), without_times(value)))
            .collect(),
        Value::Array(items) => items.iter().map(without_times).collect(),
        other => other.clone(),
    }
}

/// A part of a schema with each reference replaced by its definition, whose name is no promise.
fn resolved(part: &Value, schema: &Value) -> Value {
    match part {
        Value::Object(fields) => match fields.get("$ref").and_then(Value::as_str) {
            Some(name) => resolved(schema.pointer(&name[1..]).unwrap(), schema),
            None => fields.iter().map(|(key, it)| (key.clone(), resolved(it, schema))).collect(),
        },
        Value::Array(items) => items.iter().map(|it| resolved(it, schema)).collect(),
        other => other.clone(),
    }
}

/// This also holds the keys that are null or empty in the released stats.
#[test]
fn the_schema_keeps_every_key_with_its_type() {
    let home = released::home();
    expect(&home, 0, "toleo schema >now.json");
    let [then, now] = ["ee936aa/schema.json", "now.json"].map(|name| {
        let schema = json::read(&home, name);
        resolved(&schema["properties"], &schema)
    });
    assert_eq!(then["filled"]["items"]["properties"]["capacity"]["type"], "integer");
    assert_values(&then, &now);
}

#[test]
fn stats_give_every_cell_of_the_released_table() {
    let home = released::home();
    expect(&home, 0, "cd ee936aa; toleo report run.json replay.json results --csv now.csv");
    let [then, now] = ["ee936aa/report.csv", "ee936aa/now.csv"].map(|name| {
        let rows = csv::Reader::from_path(home.path().join(name)).unwrap().into_deserialize();
        rows.collect::<Result<Vec<HashMap<String, String>>, _>>().unwrap()
    });
    assert_eq!((then.len(), now.len()), (3, 3));
    for (then, now) in then.iter().zip(&now) {
        let changed = then.iter().filter(|&(column, cell)| now.get(column) != Some(cell));
        let changed: Vec<_> = changed.map(|(column, was)| (column, was, now.get(column))).collect();
        assert_eq!(changed, [], "{}", then["name"]);
    }
}

#[test]
fn a_trace_with_a_pool_gives_the_released_counts_and_bytes() {
    let home = released::home();
    for (released, options) in [
        ("ee936aa/replay.json", "run.trace --model model.toml --study --label replayed"),
        (SWEPT, "/dev/fd/3 --preset artifact --reset-log2 4 --seed 1 --label pool 3<run.trace"),
    ] {
        expect(&home, 0, &format!("cd ee936aa; toleo replay {options} --stats ../now.json"));
        let (then, now) = (json::read(&home, released), json::read(&home, "now.json"));
        assert_keys(&then, &now);
        assert_values(&without_times(&then), &now);
    }
}

#[test]
fn other_simulators_traces_keep_their_meaning() {
    let home = released::home();
    for (format, options, trace, [fills, write_backs, uneven]) in [
        ("dramsys", "", "1: write 0x1000\n2: write 0x1000\n3: (128) read 0x2040\n", [2, 2, 1]),
        ("ramulator-load-store", "", "ST 4096\nST 0x1000\nLD 0x2040\n", [1, 2, 1]),
        ("ramulator-read-write", "", "W 0,0,1,0\nW 0,0,1,0\nR 0,0,2,1\n", [1, 2, 1]),
        ("ramulator-unfiltered", "--llc 16K", "1 4096 W\n2 4096 W\n3 8256 R\n", [2, 0, 0]),
    ] {
        home.write("other", trace);
        let replay = format!("toleo replay other {options} --reset-log2 never --stats now.json");
        expect(&home, 0, &replay);
        let then = json!({
            "config": {"format": format},
            "engine": {"fills": fills, "write_backs": write_backs},
            "pages": {"flat": 2 - uneven, "uneven": uneven, "full": 0},
        });
        assert_values(&then, &json::read(&home, "now.json"));
    }
}

/// A result's name holds a digest of the current directory, and of its inputs' sizes and times.
#[test]
fn a_finished_sweep_is_not_run_again() {
    let home = released::home();
    let before = home.read(SWEPT);
    let script = r#"cd ee936aa; touch -d @1000000000.5 run.trace; cd /
        toleo sweep "$OLDPWD/sweep.toml" -o "$OLDPWD/results" 3<"$OLDPWD/run.trace""#;
    let said = expect(&home, 0, script);
    assert!(said.contains("0 passed, 0 failed, 1 done before"), "{said}");
    assert_eq!(home.read(SWEPT), before);
}
