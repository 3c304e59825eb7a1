//! Guests' times in seconds, taken on the host.

use std::time::Instant;

use memmap2::{Advice, MmapMut};
use serde_json::Value;
use toleo_harness::{Guest, Run, scenario_program};

use crate::rounds::{ROUNDS, ratio};

const WARM_BYTES: usize = 768 << 20;

pub fn seconds(run: &Run, pointer: &str) -> f64 {
    run.expect("exited", 0)
        .stats
        .pointer(pointer)
        .and_then(Value::as_f64)
        .expect("the stats have times")
}

/// A virtual machine may hand its free memory back to its own host, and then pay milliseconds for
/// the first touch of each MiB. That would be charged to whichever mode came next.
pub fn warm_memory() {
    let memory = MmapMut::map_anon(WARM_BYTES).expect("the host has this much");
    memory.advise(Advice::HugePage).ok();
    memory.advise(Advice::PopulateWrite).ok();
}

/// A guest that is to be timed.
pub fn timed(options: &str) -> Guest {
    warm_memory();
    Guest::new(options)
}

fn command_time(options: &str, scenario: &str) -> f64 {
    seconds(&timed(options).run([scenario_program(), scenario.into()]), "/seconds/command")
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
