//! The time of several CPUs.

use toleo_abi::{Format, LineAddr, Pfn};
use toleo_journal::Step;
use toleo_timing::{Formats, Parameters, Timeline, scheme_named};

struct Flat;

impl Formats for Flat {
    fn of(&self, _: Pfn) -> Format {
        Format::Flat
    }

    fn write(&mut self, _: LineAddr) -> Option<Format> {
        None
    }

    fn flatten(&mut self, _: Pfn) {}
}

/// A cycle is a nanosecond.
fn timeline(scheme: &str, cpus: usize) -> Timeline {
    let mut parameters = Parameters::default();
    (parameters.processor.ghz, parameters.cxl_memory.share) = (1.0, Some(0.0));
    Timeline::new(&parameters, scheme_named(scheme).unwrap(), cpus, None)
}

fn run(timeline: &mut Timeline, cpu: u8, steps: impl IntoIterator<Item = Step>) -> f64 {
    [Step::Cpu(cpu)].into_iter().chain(steps).for_each(|step| timeline.step(step, &mut Flat));
    timeline.catch_up(cpu.into());
    timeline.now()
}

#[test]
fn time_is_that_of_the_cpu_that_is_furthest_behind_and_awake() {
    let mut timeline = timeline("none", 2);
    assert_eq!(run(&mut timeline, 0, [Step::Cycles(100)]), 100.0);
    timeline.wake(1);
    assert_eq!((run(&mut timeline, 0, [Step::Cycles(500)]), timeline.lead(0)), (100.0, 1));
    assert_eq!((run(&mut timeline, 1, [Step::Cycles(200)]), timeline.lead(1)), (300.0, 0));
    timeline.halt(1);
    assert_eq!((timeline.now(), timeline.lead(0)), (600.0, 0));
    timeline.halt(0);
    timeline.sleep(1000.0);
    timeline.wait_for_host(1, 400.0);
    assert_eq!(run(&mut timeline, 1, []), 2000.0);
    let spent = timeline.figures().spent;
    let nanoseconds =
        [spent.caches, spent.memory, spent.host, spent.idle].map(|it| (it * 1e9).round());
    assert_eq!(nanoseconds, [800.0, 0.0, 400.0, 2800.0]);
}

#[test]
fn downgrades_cost_their_bytes_only_under_toleo() {
    // A page lies on one channel, and its MAC blocks on one.
    for (step, lines) in [(Step::Reset as fn(Pfn) -> Step, 16.0), (Step::Rekey, 144.0)] {
        let each = |scheme| run(&mut timeline(scheme, 1), 0, (0..4000).map(Pfn).map(step)) / 4000.0;
        let at_full_rate = lines * 64.0 / 25.6;
        assert!(
            (at_full_rate / 3.0..at_full_rate * 3.0).contains(&each("toleo")),
            "{}",
            each("toleo")
        );
        assert_eq!(each("ci"), 0.0);
    }
}
