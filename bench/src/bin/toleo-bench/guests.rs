//! Guests' times in seconds, taken on the host.

use serde_json::{Map, Value};
use toleo_harness::{Guest, Run, scenario_program};

use crate::spread::{ROUNDS, Spread, ratio};

const MODES: [&str; 4] = ["off", "empty", "none", "toleo"];
const WORKLOADS: [&str; 8] =
    ["fault", "stream", "random", "sort", "stencil", "hash", "fork_exec", "compile"];

pub fn seconds(run: &Run, pointer: &str) -> f64 {
    run.expect("exited", 0)
        .stats
        .pointer(pointer)
        .and_then(Value::as_f64)
        .expect("the stats have times")
}

fn command_time(options: &str, scenario: &str) -> f64 {
    seconds(&Guest::new(options).run([scenario_program(), scenario.into()]), "/seconds/command")
}

/// Each mode against plain QEMU.
pub fn slowdown() -> Value {
    println!("{:<12}{:<8}{:<22}{:<22}toleo", "", "off, s", "empty", "none");
    let mut results = Map::new();
    let mut compare = |name: &str, time: &dyn Fn(&str) -> f64| {
        let rounds = [(); ROUNDS].map(|()| MODES.map(|mode| time(&format!("--mode {mode}"))));
        let off = Spread::of(rounds.map(|times| times[0]));
        let ratios = [1, 2, 3].map(|mode| Spread::of(rounds.map(|times| times[mode] / times[0])));
        println!("{name:<12}{:<8.2}{}{}{}", off.median(), ratios[0], ratios[1], ratios[2]);
        let figures = MODES.into_iter().skip(1).zip(ratios).chain([("off_seconds", off)]);
        results.insert(name.to_owned(), figures.collect());
        ratios
    };
    compare("boot", &|options| seconds(&Guest::new(options).run(["true"]), "/seconds/total"));
    let ratios = WORKLOADS.map(|name| compare(name, &|options| command_time(options, name)));
    let means = [0, 1, 2].map(|mode| {
        ratios.map(|row| row[mode].median()).iter().product::<f64>().powf(1.0 / ratios.len() as f64)
    });
    println!("{:<20}{:<22.2}{:<22.2}{:.2}", "mean, boot aside", means[0], means[1], means[2]);
    results.insert("geometric_mean".to_owned(), MODES.into_iter().skip(1).zip(means).collect());
    results.into()
}

/// The `munmap` of 256 MiB alone.
pub fn freeing() -> Value {
    let time = |hook| {
        let script = format!(r#"echo {hook} >/sys/class/misc/toleo/free_hook && "$0" fault"#);
        let run = Guest::new("").run(["sh".into(), "-c".into(), script.into(), scenario_program()]);
        1000.0 * seconds(&run, "/region/seconds")
    };
    Value::from_iter([ratio("hook on / off, ms", 5, || [1, 0].map(time))])
}

/// Work that divides, on two CPUs against one with the same cache.
pub fn cpus() -> Value {
    let compare = |name| {
        let time =
            |cpus| command_time(&format!("--cpus {cpus} --llc 2M"), &format!("divided_{name}"));
        ratio(&format!("{name}: two CPUs / one"), ROUNDS, || [2, 1].map(time))
    };
    Value::from_iter(["sort", "stream"].map(compare))
}

/// Two guests at once, each with its device, against one alone.
pub fn neighbours() -> Value {
    let time = || command_time("", "random");
    let together = || std::thread::scope(|scope| (scope.spawn(time), time()).1);
    Value::from_iter([ratio("two guests / one", ROUNDS, || [together(), time()])])
}
