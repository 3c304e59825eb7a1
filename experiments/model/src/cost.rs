//! Each scheme's cost: its traffic from the counts, and its time from a simulation of the sample.

use std::sync::atomic::{AtomicUsize, Ordering};

use toleo_abi::LineAddr;
use toleo_stats::{Bytes, Cost, Counts, Schemes, Tiers};

use crate::parameters::Parameters;
use crate::pool::{Placement, PoolStart};
use crate::sample::{Pace, Sample};
use crate::synthetic;
use crate::timing::{Job, Measures, Scheme, simulate};
use crate::traffic::{self, by_bus, to_memory};

/// More would take cores from the runs beside this one.
const THREADS: usize = 2;

/// All that is kept of a run.
#[derive(Clone, Copy)]
pub(crate) struct Evidence<'a> {
    pub(crate) counts: Counts,
    /// The part of them that is in the pool, and where that starts, if the run tells.
    pub(crate) pool: Option<(Counts, PoolStart)>,
    pub(crate) sample: &'a Sample,
}

/// Models every scheme from counts alone, with [`Parameters::pool_share`] of the pages in the pool.
///
/// Counts have no addresses and no order, so the accesses are taken to be evenly spread and
/// scattered. A [`Tally`](crate::Tally) keeps the real ones for [`summarise`](crate::summarise).
pub fn evaluate(counts: &Counts, parameters: &Parameters) -> Schemes {
    let sample = &synthetic::sample([counts, &Counts::default()], counts.instructions);
    Evidence { counts: *counts, pool: None, sample }.schemes(parameters, 0)
}

/// The same, with each event charged to the tier that it happened in.
pub fn evaluate_tiers(tiers: &Tiers<Counts>, parameters: &Parameters) -> Schemes {
    let (counts, start) = (Counts::of_both(tiers), PoolStart(LineAddr(synthetic::PART_LINES)));
    let sample = &synthetic::sample([&tiers.local, &tiers.pool], counts.instructions);
    Evidence { counts, pool: Some((tiers.pool, start)), sample }.schemes(parameters, 0)
}

fn bytes(scheme: Scheme, counts: &Counts, parameters: &Parameters) -> Bytes {
    match scheme {
        Scheme::None => traffic::unprotected(counts),
        Scheme::Ci => traffic::ci(counts),
        Scheme::Toleo => traffic::toleo(counts, parameters),
        Scheme::Merkle => traffic::merkle(counts),
        Scheme::Invisimem => traffic::invisimem(counts, parameters),
    }
}

/// Simulates each job, and keeps what `keep` makes of it, in the jobs' order.
pub(crate) fn simulate_all<T: Send>(
    jobs: &[Job<'_>],
    keep: impl Fn(&Job<'_>, Measures) -> T + Sync,
) -> Vec<T> {
    let next = AtomicUsize::new(0);
    let work = || {
        let places = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        Vec::from_iter(
            places.map_while(|place| jobs.get(place).map(|job| (place, keep(job, simulate(*job))))),
        )
    };
    let mut results: Vec<_> = std::thread::scope(|scope| {
        let threads = [(); THREADS].map(|()| scope.spawn(work));
        threads.into_iter().flat_map(|it| it.join().expect("a simulation does not panic")).collect()
    });
    results.sort_by_key(|result| result.0);
    results.into_iter().map(|result| result.1).collect()
}

impl<'a> Evidence<'a> {
    pub(crate) fn job(&self, scheme: Scheme, parameters: &'a Parameters, cache: usize) -> Job<'a> {
        let placement = self
            .pool
            .map_or(Placement::Share(parameters.pool_share()), |it| Placement::Address(it.1));
        Job { sample: self.sample, placement, scheme, parameters, cache }
    }

    fn instructions(&self) -> Option<f64> {
        self.counts.instructions.filter(|&count| count > 0).map(|count| count as f64)
    }

    /// Nanoseconds for the whole run. Only its stalls come from the sample.
    pub(crate) fn time(&self, parameters: &Parameters, measures: &Measures) -> Option<f64> {
        let stalls =
            measures.stall_for_each_access() * (self.counts.fills + self.counts.write_backs) as f64;
        self.instructions().map(|count| parameters.processor.time_of(count) + stalls)
    }

    /// Its `slowdown` is still its time.
    fn cost(&self, &Job { scheme, parameters, .. }: &Job<'_>, mut measures: Measures) -> Cost {
        let all = bytes(scheme, &self.counts, parameters);
        let in_pool = match &self.pool {
            Some((counts, _)) => to_memory(bytes(scheme, counts, parameters)) as f64,
            None => to_memory(all) as f64 * parameters.pool_share(),
        };
        Cost {
            bytes: all,
            bus_bytes: by_bus(all, in_pool),
            bytes_per_instruction: self
                .instructions()
                .map(|count| (to_memory(all) + all.stealth) as f64 / count),
            read_latency_ns: measures.mean_read(),
            read_latency_percentiles_ns: measures.percentiles(),
            load: (self.sample.pace() != Pace::Unknown).then(|| measures.load()),
            slowdown: self.time(parameters, &measures),
            ..Cost::default()
        }
    }

    pub(crate) fn schemes(&self, parameters: &'a Parameters, cache: usize) -> Schemes {
        // The longest goes first.
        let schemes = [Scheme::Merkle, Scheme::Toleo, Scheme::Ci, Scheme::None, Scheme::Invisimem];
        let costs = simulate_all(&schemes.map(|it| self.job(it, parameters, cache)), |job, it| {
            self.cost(job, it)
        });
        let [merkle, toleo, ci, none, invisimem] = std::array::from_fn(|place| {
            let slowdown = costs[place]
                .slowdown
                .zip(costs[3].slowdown)
                .map(|(time, baseline)| time / baseline);
            Cost { slowdown, ..costs[place] }
        });
        Schemes { none, ci, toleo, merkle, invisimem }
    }
}
