//! The tables of guests' times: each mode against plain QEMU, one build against another, and
//! virtiofs against 9p.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use serde_json::{Map, Value, json};
use toleo_harness::{Guest, scenario_program, toleo, toolbox_program};

use crate::guests::{seconds, warm_memory};
use crate::interval::Interval;
use crate::rounds::{Row, Time, table};

/// The command of the build that `--against` names.
pub static OTHER_BUILD: OnceLock<PathBuf> = OnceLock::new();

const MODES: [&str; 4] = ["off", "empty", "none", "toleo"];
const WORKLOADS: [&str; 8] =
    ["fault", "stream", "random", "sort", "stencil", "hash", "fork_exec", "compile"];
const XZ: &str = r#"test "$(seq 150000 | "$@" | "$@" --decompress | tail -n 1)" = 150000"#;
const SQLITE: &str = r#"test "$("$@" :memory: 'create table t as select value * 7919 % 150001 as key
    from generate_series(1, 150000); create index i on t(key);
    select count(*) from t a, t b where a.key = b.key')" = 150000"#;

/// Seconds of CPU that the processes which have ended have taken, from ticks of 10 ms.
fn cpu_of_children() -> f64 {
    let stat = fs::read_to_string("/proc/self/stat").expect("/proc is mounted");
    let fields = stat.rsplit(')').next().expect("a name").split_whitespace();
    fields.skip(13).take(2).map(|it| it.parse::<f64>().expect("a count")).sum::<f64>() / 100.0
}

/// Runs a case, which is a scenario unless it is named here.
fn time(program: &Path, options: &str, case: &str) -> Time {
    let scenario = |name: &str| vec![scenario_program().display().to_string(), name.to_owned()];
    let in_script = |script: &str| {
        ["sh", "-c", script, "sh"].map(String::from).into_iter().chain(toolbox_program(case))
    };
    let (words, figure) = match case {
        "boot" => (vec!["true".to_owned()], "/seconds/total"),
        "freeing" => (scenario("fault"), "/region/seconds"),
        "xz" => (in_script(XZ).collect(), "/seconds/command"),
        "sqlite3" => (in_script(SQLITE).collect(), "/seconds/command"),
        "python3" => (in_script(r#""$@" -c 'import json'"#).collect(), "/seconds/command"),
        _ => (scenario(case), "/seconds/command"),
    };
    warm_memory();
    let before = cpu_of_children();
    let wall = seconds(&Guest::of(program, options).run(words), figure);
    Time { wall, cpu: cpu_of_children() - before }
}

/// Prints and returns each side's time against the first's, and the last's wall and CPU time.
fn show(cases: &[&str], sides: &[&str], rows: &[Row]) -> Map<String, Value> {
    let (last, others) = (sides.len() - 1, || 1..sides.len());
    let heads = String::from_iter(others().map(|side| format!("{:<13}", sides[side])));
    let times = |side: usize| format!("{}: wall, CPU s", sides[side]);
    println!("{:<20}{heads}{:<13}{:<22}{:<22}rounds", "", "its CPU", times(0), times(last));
    let show_row = |(&case, row): (&&str, &Row)| {
        let ratios = String::from_iter(others().map(|side| format!("{:<13}", row.ratio(side, 0))));
        let times = |side| format!("{:.2}, {:.1}", row.time(side).wall, row.time(side).cpu);
        let cpu = row.cpu_ratio(last, 0);
        println!("{case:<20}{ratios}{cpu:<13}{:<22}{:<22}{}", times(0), times(last), row.rounds());
        let of_side = |(side, &name): (usize, &&str)| {
            let Time { wall, cpu } = row.time(side);
            let ratio = Value::from(row.ratio(side, 0));
            (name.to_owned(), json!({"ratio": ratio, "seconds": wall, "cpu_seconds": cpu}))
        };
        (case.to_owned(), sides.iter().enumerate().map(of_side).collect())
    };
    cases.iter().zip(rows).map(show_row).collect()
}

/// Over the first rows, which are those of [`WORKLOADS`].
fn mean(name: &str, rows: &[Row], side: usize, base: usize) -> (String, Value) {
    let ratios = Vec::from_iter(rows[..WORKLOADS.len()].iter().map(|row| row.ratio(side, base)));
    let (name, mean) = (format!("mean of the eight, {name}"), Interval::mean_of(&ratios));
    println!("{name:<38}{mean}");
    (name, mean.into())
}

fn in_each_mode(cases: &[&str]) -> Vec<Row> {
    let options = |mode: usize| format!("--mode {}", MODES[mode]);
    table(cases.len(), MODES.len(), |case, mode| time(&toleo(), &options(mode), cases[case]))
}

/// The workloads of the mean, the tight loop and the boot.
pub fn modes() -> Value {
    let cases = [&WORKLOADS[..], &["in_place", "boot"]].concat();
    let rows = in_each_mode(&cases);
    let mut results = show(&cases, &MODES, &rows);
    for (side, base) in [(1, 0), (2, 0), (3, 0), (3, 2)] {
        results.extend([mean(&format!("{} / {}", MODES[side], MODES[base]), &rows, side, base)]);
    }
    results.into()
}

/// Other loops, and programs that others wrote.
pub fn more() -> Value {
    let cases = ["apart", "float", "vector", "xz", "sqlite3"];
    show(&cases, &MODES, &in_each_mode(&cases)).into()
}

/// This build against another, with full protection.
pub fn builds() -> Value {
    let Some(other) = OTHER_BUILD.get() else {
        println!("no other build: name its command with AGAINST=PATH");
        return Value::Null;
    };
    let cases = [&WORKLOADS[..], &["in_place", "boot", "freeing"]].concat();
    let programs = [other, &toleo()];
    let rows = table(cases.len(), 2, |case, build| time(programs[build], "", cases[case]));
    let mut results = show(&cases, &["other", "this"], &rows);
    results.extend([mean("this / other", &rows, 1, 0)]);
    results.into()
}

/// Reading a tree of small files under the overlay, writing one to a share, and Python's start.
pub fn files() -> Value {
    let (cases, servers) = (["read_tree", "write_tree", "python3"], ["9p", "virtiofs"]);
    let rows = table(cases.len(), servers.len(), |case, server| {
        let options = format!("--files {}", servers[server]);
        if cases[case] == "python3" {
            return time(&toleo(), &options, cases[case]);
        }
        let share = tempfile::tempdir().expect("a temporary directory can be made");
        let headers = toleo().with_file_name("toleo-images/toolbox/usr/include/linux");
        let mut guest = Guest::new(&options).option("--share", share.path());
        guest.command.current_dir(if case == 0 { &headers } else { share.path() });
        let before = cpu_of_children();
        let run = guest.run([scenario_program(), cases[case].into()]);
        Time { wall: seconds(&run, "/region/seconds"), cpu: cpu_of_children() - before }
    });
    show(&cases, &servers, &rows).into()
}
