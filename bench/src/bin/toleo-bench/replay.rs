//! `toleo replay` against merely unpacking and counting the same trace.

use std::process::{Command, Stdio};
use std::time::Instant;

use serde_json::Value;
use toleo_harness::{Guest, scenario_program, toleo};

use crate::rounds::{ROUNDS, ratio};

/// Millions of lines a second, on the trace of a guest that streams and then updates at random.
pub fn against_gzip() -> Value {
    let directory = tempfile::tempdir().expect("a temporary directory can be made");
    let trace = directory.path().join("trace.gz");
    let words = [scenario_program(), "stream".into(), "random".into()];
    let run = Guest::new("").option("--record", &trace).run(words);
    let millions =
        (run.expect("exited", 0).count("engine.fills") + run.count("requests.update")) as f64 / 1e6;
    let rate = |script: &str| {
        let (mut shell, start) = (Command::new("sh"), Instant::now());
        let status =
            shell.args(["-c", script]).arg(&trace).arg(toleo()).stdout(Stdio::null()).status();
        assert!(status.expect("sh starts").success());
        millions / start.elapsed().as_secs_f64()
    };
    let scripts = [r#""$1" replay --quiet "$0""#, r#"gzip -dc "$0" | wc"#];
    Value::from_iter([ratio("replay / gzip -dc | wc, M lines/s", ROUNDS, || scripts.map(rate))])
}
