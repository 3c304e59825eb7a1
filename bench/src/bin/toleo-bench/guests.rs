//! Guests' times in seconds, taken on the host.

use std::time::Instant;

use memmap2::{Advice, MmapMut};
use serde_json::{Map, Value};
use toleo_harness::{Guest, Run, scenario_program, toolbox_program};

use crate::spread::{ROUNDS, Spread, ratio};

const WARM_BYTES: usize = 768 << 20;
const MODES: [&str; 4] = ["off", "empty", "none", "toleo"];
const WORKLOADS: [&str; 8] =
    ["fault", "stream", "random", "sort", "stencil", "hash", "fork_exec", "compile"];
/// These are in no mean.
const LOOPS: [&str; 4] = ["in_place", "apart", "float", "vector"];
/// Each program, and the script in which it is `"$@"`.
const PROGRAMS: [(&str, &str); 2] = [
    ("xz", r#"test "$(seq 150000 | "$@" | "$@" --decompress | tail -n 1)" = 150000"#),
    (
        "sqlite3",
        r#"test "$("$@" :memory: 'create table t as select value * 7919 % 150001 as key
            from generate_series(1, 150000); create index i on t(key);
            select count(*) from t a, t b where a.key = b.key')" = 150000"#,
    ),
];

pub fn seconds(run: &Run, pointer: &str) -> f64 {
    run.expect("exited", 0)
        .stats
        .pointer(pointer)
        .and_then(Value::as_f64)
        .expect("the stats have times")
}

/// A guest that is to be timed. A virtual machine may hand its free memory back to its own host, and
/// then pay milliseconds for the first touch of each MiB. That would be charged to whichever mode
/// came next, so the memory is touched here.
pub fn timed(options: &str) -> Guest {
    let memory = MmapMut::map_anon(WARM_BYTES).expect("the host has this much");
    memory.advise(Advice::HugePage).ok();
    memory.advise(Advice::PopulateWrite).ok();
    Guest::new(options)
}

fn command_time(options: &str, scenario: &str) -> f64 {
    seconds(&timed(options).run([scenario_program(), scenario.into()]), "/seconds/command")
}

/// Prints and keeps each mode's time against plain QEMU's, and returns the medians.
fn compare(name: &str, results: &mut Map<String, Value>, time: impl Fn(&str) -> f64) -> [f64; 3] {
    if results.is_empty() {
        println!("{:<12}{:<8}{:<22}{:<22}toleo", "", "off, s", "empty", "none");
    }
    let rounds = [(); ROUNDS].map(|()| MODES.map(|mode| time(&format!("--mode {mode}"))));
    let off = Spread::of(rounds.map(|times| times[0]));
    let ratios = [1, 2, 3].map(|mode| Spread::of(rounds.map(|times| times[mode] / times[0])));
    println!("{name:<12}{:<8.2}{}{}{}", off.median(), ratios[0], ratios[1], ratios[2]);
    let figures = MODES.into_iter().skip(1).zip(ratios).chain([("off_seconds", off)]);
    results.insert(name.to_owned(), figures.collect());
    ratios.map(Spread::median)
}

/// The boot, and the workloads of the mean.
pub fn slowdown() -> Value {
    let mut results = Map::new();
    compare("boot", &mut results, |it| seconds(&timed(it).run(["true"]), "/seconds/total"));
    let ratios = WORKLOADS.map(|name| compare(name, &mut results, |it| command_time(it, name)));
    let means = [0, 1, 2].map(|mode| {
        ratios.map(|row| row[mode]).iter().product::<f64>().powf(1.0 / ratios.len() as f64)
    });
    println!("{:<20}{:<22.2}{:<22.2}{:.2}", "mean, boot aside", means[0], means[1], means[2]);
    println!("toleo / none: {:.2}", means[2] / means[1]);
    results.insert("geometric_mean".to_owned(), MODES.into_iter().skip(1).zip(means).collect());
    results.into()
}

/// Tight loops, and programs that others wrote.
pub fn more() -> Value {
    let mut results = Map::new();
    for name in LOOPS {
        compare(name, &mut results, |options| command_time(options, name));
    }
    for (name, script) in PROGRAMS {
        let words = || {
            ["sh", "-c", script, "sh"].map(String::from).into_iter().chain(toolbox_program(name))
        };
        compare(name, &mut results, |it| seconds(&timed(it).run(words()), "/seconds/command"));
    }
    results.into()
}

/// Workloads that never mark, so that all of each comes before the mark.
pub fn fast_forward() -> Value {
    let compare = |name| {
        let times = || ["--start mark", "--mode off"].map(|options| command_time(options, name));
        ratio(&format!("{name}: unmarked / off"), ROUNDS, times)
    };
    Value::from_iter(["stream", "random", "sort", "fork_exec", "compile"].map(compare))
}

/// Whole runs, since the model's simulation comes after the command.
pub fn model() -> Value {
    let compare = |scenario: &str| {
        let time = |options| {
            let (guest, start) = (timed(options), Instant::now());
            guest.run([scenario_program(), scenario.into()]).expect("exited", 0);
            start.elapsed().as_secs_f64()
        };
        ratio(&format!("{scenario}: --model / without"), ROUNDS, || ["--model", ""].map(time))
    };
    Value::from_iter(["stream:1", "stream", "shared_random", "hash"].map(compare))
}

/// The `munmap` of 256 MiB alone.
pub fn freeing() -> Value {
    let time = |hook| {
        let script = format!(r#"echo {hook} >/sys/class/misc/toleo/free_hook && "$0" fault"#);
        let run = timed("").run(["sh".into(), "-c".into(), script.into(), scenario_program()]);
        1000.0 * seconds(&run, "/region/seconds")
    };
    Value::from_iter([ratio("hook on / off, ms", 5, || [1, 0].map(time))])
}

/// Work that divides, on two CPUs against one with the same cache.
pub fn cpus() -> Value {
    let compare = |(name, mode, label)| {
        let options = |cpus| format!("--mode {mode} --cpus {cpus} --llc 2M");
        let time = |cpus| command_time(&options(cpus), &format!("divided_{name}"));
        ratio(&format!("{name}: two CPUs / one{label}"), ROUNDS, || [2, 1].map(time))
    };
    let cases = [("sort", "toleo", ""), ("stream", "toleo", ""), ("stream", "off", ", off")];
    Value::from_iter(cases.map(compare))
}

/// Two guests at once, each with its device, against one alone.
pub fn neighbours() -> Value {
    let time = || command_time("", "random");
    let together = || std::thread::scope(|scope| (scope.spawn(time), time()).1);
    Value::from_iter([ratio("two guests / one", ROUNDS, || [together(), time()])])
}
