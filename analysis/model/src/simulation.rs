//! Deals a sample's windows out to the machine's cores, and runs them.
//!
//! Each core runs a copy of the workload, and each is in another part of it. With several, the first
//! windows only fill the queues, and more follow the last, so that every measured one sees full load.

use toleo_abi::LINES_PER_PAGE;
use toleo_stats::{Latency, Load, Percentiles};
use toleo_timing::{Access, Machine, Measures, Origin, Pace, Parameters, Placement, Scale, Scheme};

use crate::estimate::{BATCHES, Estimate};
use crate::sample::{Sample, mix};

/// A longer pause leaves the machine just as idle.
const LONGEST_PAUSE_NS: f64 = 1e6;
/// Accesses for each core, before and after the measured ones.
const MARGIN: usize = 256;
/// The least that each of several cores is measured for.
const LEAST: usize = 1024;
/// Copies of the workload start anywhere in so many pages.
const COPY_PAGES: u64 = 1 << 24;

/// One simulation.
#[derive(Clone, Copy)]
pub(crate) struct Job<'a> {
    pub(crate) sample: &'a Sample,
    pub(crate) placement: Placement,
    pub(crate) scheme: &'static dyn Scheme,
    pub(crate) parameters: &'a Parameters,
    /// Which of the sample's version caches those describe.
    pub(crate) cache: usize,
}

/// What it has measured.
pub(crate) struct Simulated {
    batches: Vec<Measures>,
    /// The nanoseconds that cores spent in each batch's windows.
    times: [f64; BATCHES],
    /// Bytes in a nanosecond, for all cores.
    capacity: Load,
    cores: usize,
    latencies: Vec<f32>,
}

/// The windows in the order in which cores take them, the last first. One that is measured has its
/// batch.
fn deal(sample: &Sample, cores: usize) -> Vec<(&[Access], Option<u8>)> {
    let mut all: Vec<_> = (0_u64..).zip(sample.windows()).collect();
    let batch = |index: u64| (mix(!index) % BATCHES as u64) as u8;
    if cores == 1 || all.is_empty() {
        return all.into_iter().rev().map(|(index, window)| (window, Some(batch(index)))).collect();
    }
    all.sort_by_key(|&(index, _)| mix(index));
    let (count, accesses) = (all.len(), all.iter().map(|it| it.1.len()).sum::<usize>());
    let margin = (cores * MARGIN * count).div_ceil(accesses).max(2 * cores);
    let measured = margin..margin + (cores * LEAST).div_ceil(accesses) * count;
    let window = |turn: usize| {
        let (index, window) = all[turn % count];
        (window, measured.contains(&turn).then(|| batch(index)))
    };
    (0..measured.end + margin).rev().map(window).collect()
}

pub(crate) fn simulate(Job { sample, placement, scheme, parameters, cache }: Job<'_>) -> Simulated {
    let pace = sample.pace();
    let scale = if pace == Pace::Unknown { Scale::only(1) } else { Scale::of(parameters) };
    let mut machine = Machine::new(parameters, scheme, placement, cache, pace, scale)
        .for_sample(BATCHES, LONGEST_PAUSE_NS);
    let (mut windows, cores, mut times) = (deal(sample, scale.cores), scale.cores, [0.0; BATCHES]);
    let mut unfinished = windows.iter().filter(|window| window.1.is_some()).count();
    // Each core's window, if that is measured: its batch, and when it began.
    let (mut open, mut last_ended) = (vec![None::<(u8, f64)>; cores], (0, 0.0));
    let mut first_turns = 0..cores;
    while let Some(core) = first_turns.next().or_else(|| machine.run()) {
        let now = machine.now();
        if let Some((batch, began)) = open[core].take() {
            times[usize::from(batch)] += now - began;
            (unfinished, last_ended) = (unfinished - 1, (batch, now));
        }
        if unfinished == 0 && machine.fills_ended_at().is_some() {
            break;
        }
        // A copy's place goes with the window and not the core, so that all schemes see the same.
        let page = if cores > 1 { mix(windows.len() as u64) % COPY_PAGES } else { 0 };
        let Some((window, batch)) = windows.pop() else { continue };
        open[core] = batch.map(|batch| (batch, now));
        machine.set_origin(Origin {
            core: core as u16,
            batch,
            offset: page * LINES_PER_PAGE as u64,
        });
        window.iter().for_each(|&access| machine.give(core, access));
        machine.resume(core);
    }
    // A core that is alone has not ended before its last fill has.
    if let Some(ended_at) = machine.fills_ended_at().filter(|_| cores == 1) {
        times[usize::from(last_ended.0)] += (ended_at - last_ended.1).max(0.0);
    }
    let batches = machine.measures().to_vec();
    times.iter_mut().zip(&batches).for_each(|(time, batch)| *time += batch.skipped);
    let (capacity, latencies) = (machine.capacity(), machine.take_latencies());
    Simulated { batches, times, capacity, cores, latencies }
}

impl Simulated {
    fn all(&self) -> Measures {
        self.batches.iter().fold(Measures::default(), Measures::and)
    }

    /// Nanoseconds for which an access holds its core up.
    pub(crate) fn stall_for_each_access(&self) -> Estimate {
        let part = |index: usize| {
            let Measures { unstalled, accesses, .. } = self.batches[index];
            (self.times[index] - unstalled, accesses as f64)
        };
        Estimate::of_ratio(std::array::from_fn(part)).map(|stall| stall.max(0.0))
    }

    pub(crate) fn mean_read(&self) -> Latency {
        self.all().mean_read()
    }

    /// The total of that.
    pub(crate) fn read_latency(&self) -> Estimate {
        let part = |batch: &Measures| (batch.latency.total, batch.reads as f64);
        Estimate::of_ratio(std::array::from_fn(|index| part(&self.batches[index])))
    }

    pub(crate) fn percentiles(&mut self) -> Option<Percentiles> {
        let count = Some(self.latencies.len()).filter(|&count| count > 0)?;
        let [p50, p90, p99] = [50, 90, 99].map(|percent| {
            let place = (count * percent).div_ceil(100) - 1;
            f64::from(*self.latencies.select_nth_unstable_by(place, f32::total_cmp).1)
        });
        Some(Percentiles { p50, p90, p99 })
    }

    pub(crate) fn load(&self) -> Load {
        self.all().load(self.capacity, self.times.iter().sum::<f64>() / self.cores as f64)
    }
}
