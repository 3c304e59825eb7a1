//! Marks, the cost model and traces, on real guests.

use std::path::Path;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;
use toleo_guest_tests::{Guest, scenario_program, toleo};

fn replay(trace: &Path, options: &str) -> Value {
    let output = Command::new(toleo())
        .arg("replay")
        .arg(trace)
        .args(options.split_whitespace())
        .args(["--stats", "/dev/stdout"])
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

fn sum(value: &Value) -> u64 {
    let parts = value
        .as_array()
        .into_iter()
        .flatten()
        .chain(value.as_object().into_iter().flat_map(|it| it.values()));
    value.as_u64().unwrap_or_else(|| parts.map(sum).sum())
}

#[test]
fn a_recorded_run_replays_to_the_same_formats() {
    let directory = TempDir::new().unwrap();
    for (name, options) in
        [("plain", "--reset-log2 never"), ("hard.gz", "--cpus 2 --dynamic 16K --reset-log2 8")]
    {
        let trace = directory.path().join(name);
        let guest = Guest::new(&format!("--llc 256K --model {options}")).option("--record", &trace);
        let run = guest.run([scenario_program(), "fault:8".into(), "hot_and_cold".into()]);
        let (ran, replayed) = (&run.expect("exited", 0).stats, replay(&trace, ""));
        for key in [
            "/pages",
            "/requests/update",
            "/requests/reset",
            "/requests/rekey",
            "/engine/stealth_resets",
            "/region/pages",
            "/model",
        ] {
            assert_eq!(ran.pointer(key).unwrap(), replayed.pointer(key).unwrap(), "{name}: {key}");
        }
        assert!(
            run.count("requests.reset") > 20_000 && run.count("peak.full") > 0,
            "{}",
            run.stderr
        );
        assert_eq!(run.count("engine.stealth_resets") > 0, name != "plain");
        assert_eq!(replay(&trace, "--reset-log2 never")["engine"]["stealth_resets"], 0);
    }
}

#[test]
fn a_recorded_run_with_a_pool_replays_to_the_same_tiers() {
    let directory = TempDir::new().unwrap();
    let trace = directory.path().join("trace");
    // set_mempolicy(MPOL_INTERLEAVE) over both nodes.
    let spread = r#"syscall(238, 3, $nodes = pack("Q", 3), 8) == 0 or die $!; exec @ARGV"#;
    let guest = Guest::new("--pool 256M --llc 256K --model").option("--record", &trace);
    let run = guest.run([
        "perl".into(),
        "-e".into(),
        spread.into(),
        scenario_program(),
        "stream:8".into(),
    ]);
    let (ran, replayed) = (&run.expect("exited", 0).stats, replay(&trace, ""));
    for tier in ["local", "pool"] {
        for key in ["address", "bytes", "fills", "updates", "resets", "pages", "pages_in_use"] {
            assert_eq!(ran["tiers"][tier][key], replayed["tiers"][tier][key], "{tier}: {key}");
        }
        assert!(run.count(&format!("model.tiers.{tier}.write_backs")) > 30_000, "{}", run.stderr);
    }
    assert_eq!((&ran["model"], &ran["map"]), (&replayed["model"], &replayed["map"]));
}

#[test]
fn the_region_has_only_what_lies_between_the_marks() {
    let script = r#""$0" stream:2 && toleoctl mark begin && "$0" stream:8 && toleoctl mark end && "$0" stream:8"#;
    for mode in ["toleo", "merkle"] {
        let run = Guest::new(&format!("--mode {mode} --llc 256K --model")).run([
            "sh".into(),
            "-c".into(),
            script.into(),
            scenario_program(),
        ]);
        // The pages are cleared, swept eight times and read.
        let (fills, lines) =
            (run.expect("exited", 0).count("region.engine.fills"), 10 * (8 << 20) / 64);
        assert!((lines * 9 / 10..lines * 3 / 2).contains(&fills), "{fills}");
        assert!(run.count("engine.fills") > fills + lines * 9 / 10);
        assert_eq!(
            run.count("model.counted.fills") + run.count("region.engine.freed_word_loads"),
            fills
        );
        assert!(run.count("model.counted.instructions") > 10 * fills);
        let slowdown =
            |scheme| run.stats["model"]["modelled"][scheme]["slowdown"].as_f64().unwrap();
        assert!(["none", "ci", "merkle"].map(slowdown).is_sorted() && slowdown("toleo") > 1.0);
        assert!(run.stderr.contains("modelled   time     ci 1."), "{}", run.stderr);
    }
}

#[test]
fn the_census_and_the_timeline_agree_with_the_device() {
    let run = Guest::new("--llc 256K --model").run([scenario_program(), "random".into()]);
    let (stats, pages) = (&run.expect("exited", 0).stats, &run.stats["pages"]);
    for format in ["flat", "uneven", "full"] {
        let owned: u64 = ["kernel", "user", "free"]
            .map(|owner| sum(&stats["owners"][owner][format]))
            .iter()
            .sum();
        assert_eq!([owned, sum(&stats["map"][format])], [sum(&pages[format]); 2]);
    }
    assert!(run.count("owners.free.flat") > 30_000 && run.count("owners.kernel.uneven") > 0);
    let uneven: Vec<_> =
        stats["timeline"].as_array().unwrap().iter().map(|sample| sum(&sample["uneven"])).collect();
    assert!(
        uneven.iter().max().unwrap() > &30_000 && uneven.last() == Some(&sum(&pages["uneven"]))
    );
    assert_eq!(run.count("model.counted.mac_misses"), run.count("engine.mac_misses"));
}

#[test]
fn a_trace_that_cannot_be_written_is_named() {
    let run = Guest::new("--record /dev/full").run(["echo", "ran"]);
    assert!(
        run.expect("failure", 125).stderr.contains("--record: cannot write /dev/full: No space"),
        "{}",
        run.stderr
    );
    assert_eq!(run.text(), "ran\n");
}
