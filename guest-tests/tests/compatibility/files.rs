//! Files of the release open whole, and give what they gave then.

use std::collections::HashMap;

use serde_json::json;

use crate::json::{self, assert_keys, assert_values};
use crate::released::{self, RUN, expect};

#[test]
fn stats_give_every_cell_of_the_released_table() {
    let home = released::home();
    expect(&home, 0, "toleo report results replay.json --csv now.csv --svg charts");
    let [then, now] = ["report.csv", "now.csv"].map(|name| {
        let rows = csv::Reader::from_path(home.path().join(name)).unwrap().into_deserialize();
        rows.collect::<Result<Vec<HashMap<String, String>>, _>>().unwrap()
    });
    assert_eq!((then.len(), now.len()), (2, 2));
    for (then, now) in then.iter().zip(&now) {
        let changed = then.iter().filter(|&(column, cell)| now.get(column) != Some(cell));
        let changed: Vec<_> = changed.map(|(column, was)| (column, was, now.get(column))).collect();
        assert_eq!(changed, [], "{}", then["name"]);
    }
    let page = home.read("report.html");
    assert!(page.contains("shuffle") && page.contains("replayed") && page.contains("<svg"));
}

#[test]
fn a_trace_and_a_model_file_give_the_released_stats() {
    let home = released::home();
    let mut then = json::read(&home, "replay.json");
    let keys = then.clone();
    // These depend on the host's speed.
    then.as_object_mut().unwrap().retain(|key, _| key != "seconds" && key != "timeline");
    then["region"].as_object_mut().unwrap().remove("seconds");
    // These came from a formula, which the event-driven model has corrected.
    for cost in then["model"]["modelled"].as_object_mut().unwrap().values_mut() {
        cost.as_object_mut()
            .unwrap()
            .retain(|key, _| key != "read_latency_ns" && key != "slowdown");
    }
    for prepare in [":", "gzip run.trace; mv run.trace.gz run.trace"] {
        let replay = "toleo replay run.trace --model model.toml --label replayed --stats now.json";
        expect(&home, 0, &format!("{prepare}; {replay}"));
        let now = json::read(&home, "now.json");
        assert_keys(&keys, &now);
        assert_values(&then, &now);
    }
}

#[test]
fn other_simulators_traces_keep_their_meaning() {
    let home = released::home();
    for (format, trace, fills) in [
        ("dramsim3", "0x1000 WRITE 1\n0x1000 P_MEM_WR 2\n0x2040 READ 3\n", 1),
        ("ramulator-memory", "0x1000 W\n0x1000 W\n0x2040 R\n", 1),
        ("ramulator-cpu", "10 8256 4096\n20 8256 4096\n", 2),
    ] {
        home.write("other", trace);
        expect(&home, 0, "toleo replay - --reset-log2 never --stats now.json <other");
        let then = json!({
            "config": {"format": format, "reset_log2": "never"},
            "engine": {"fills": fills, "write_backs": 2},
            "pages": {"flat": 1, "uneven": 1, "full": 0},
        });
        assert_values(&then, &json::read(&home, "now.json"));
    }
}

#[test]
fn a_grid_gives_the_released_cases() {
    let home = released::home();
    assert_eq!(expect(&home, 0, "toleo sweep grid.toml -o new --dry-run"), home.read("grid.plan"));
}

/// A result's name holds a digest of the current directory, and of its inputs' sizes and times.
#[test]
fn a_finished_sweep_is_not_run_again() {
    let home = released::home();
    let before = home.read(RUN);
    let script = r#"echo input >input; touch -d @1000000000.5 input; cd /
        toleo sweep "$OLDPWD/sweep.toml" -o "$OLDPWD/results" <"$OLDPWD/input""#;
    let plan = expect(&home, 0, &format!("{script} --dry-run"));
    assert!(plan.starts_with("done\tshuffle\t"), "{plan}");
    let said = expect(&home, 0, script);
    assert!(said.contains("0 passed, 0 failed, 1 done before"), "{said}");
    assert_eq!(home.read(RUN), before);
}

#[test]
fn the_job_that_a_killed_sweep_left_keeps_its_folder() {
    let home = released::home();
    home.write("out/.sweep/job", "4711\n");
    home.write("bin/squeue", "#!/bin/sh\ncase $* in *4711*) echo 4711 ;; esac\n");
    let said = expect(&home, 2, "chmod +x bin/*; PATH=$PWD/bin:$PATH toleo sweep grid.toml -o out");
    assert!(said.contains("Slurm job 4711"), "{said}");
}

/// The timeout ends each run before its guest has booted.
#[test]
fn a_suite_keeps_all_of_its_keys() {
    let home = released::home();
    let ktap = expect(&home, 1, "toleo test suite.toml --junit now.xml");
    let lines: Vec<_> = ktap.lines().filter(|line| !line.starts_with('#')).collect();
    assert_eq!(lines, ["KTAP version 1", "1..3", "ok 1 exit", "not ok 2 least", "not ok 3 most"]);
    assert!(ktap.contains("config.cpus is 2, and must be at least 3"), "{ktap}");
    assert!(ktap.contains("config.cpus is 1, and must be at most 0"), "{ktap}");
    assert!(home.read("now.xml").contains(r#"<testcase name="least" classname="toleo""#));
    let stats = json::read(&home, "toleo-test-logs/2-least/stats.json");
    let config = json!({"command": ["echo", "a b"]});
    assert_values(&json!({"outcome": "timeout", "exit_code": 124, "config": config}), &stats);
}
