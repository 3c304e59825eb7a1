//! Each scheme's cost: its traffic from the counts, and its time from a simulation of the sample.

use std::sync::atomic::{AtomicUsize, Ordering};

use toleo_abi::LineAddr;
use toleo_stats::{BusBytes, Cost, Counts, Schemes, Tiers};
use toleo_timing::{Pace, Parameters, Placement, PoolStart, SCHEMES, Scheme};

use crate::estimate::Estimate;
use crate::sample::Sample;
use crate::simulation::{Job, Simulated, simulate};
use crate::synthetic;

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

/// Simulates each job, and keeps what `keep` makes of it, in the jobs' order.
pub(crate) fn simulate_all<T: Send>(
    jobs: &[Job<'_>],
    keep: impl Fn(&Job<'_>, Simulated) -> T + Sync,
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
    pub(crate) fn job(
        &self,
        scheme: &'static dyn Scheme,
        parameters: &'a Parameters,
        cache: usize,
    ) -> Job<'a> {
        let placement = self
            .pool
            .map_or(Placement::Share(parameters.pool_share()), |it| Placement::Address(it.1));
        Job { sample: self.sample, placement, scheme, parameters, cache }
    }

    fn instructions(&self) -> Option<f64> {
        self.counts.instructions.filter(|&count| count > 0).map(|count| count as f64)
    }

    /// Nanoseconds for the whole run. Only its stalls come from the sample.
    pub(crate) fn time(&self, parameters: &Parameters, result: &Simulated) -> Option<Estimate> {
        let running =
            parameters.processor.time_of(self.instructions()?, self.sample.cycles() as f64);
        let accesses = (self.counts.fills + self.counts.write_backs) as f64;
        Some(result.stall_for_each_access().map(|stall| running + stall * accesses))
    }

    /// How far the sample may have put a figure off.
    pub(crate) fn error(&self, estimate: &Estimate) -> Option<f64> {
        let (kept, all) = self.sample.size();
        Some(estimate.error(kept as f64 / all.max(1) as f64))
    }

    #[expect(clippy::cast_sign_loss, reason = "a share of a count is not negative")]
    fn bus_bytes(&self, scheme: &dyn Scheme, parameters: &Parameters) -> BusBytes {
        let to_memory = |counts| {
            let bytes = scheme.bytes(counts, parameters);
            bytes.data + bytes.mac + bytes.tree + bytes.dummy
        };
        let all = to_memory(&self.counts);
        let cxl_memory = match &self.pool {
            Some((counts, _)) => to_memory(counts),
            None => (all as f64 * parameters.pool_share()) as u64,
        };
        let cxl_toleo = scheme.bytes(&self.counts, parameters).stealth;
        BusBytes { ddr: all.saturating_sub(cxl_memory), cxl_memory, cxl_toleo }
    }

    /// All but its slowdown, and its time.
    fn cost(&self, job: &Job<'_>, mut result: Simulated) -> (Cost, Option<Estimate>) {
        let Job { scheme, parameters, .. } = *job;
        let (bus_bytes, time) =
            (self.bus_bytes(scheme, parameters), self.time(parameters, &result));
        let all = bus_bytes.ddr + bus_bytes.cxl_memory + bus_bytes.cxl_toleo;
        let load = (self.sample.pace() != Pace::Unknown).then(|| result.load());
        let seconds = time.map(|time| time.map(|ns| ns / 1e9));
        let cost = Cost {
            bytes: scheme.bytes(&self.counts, parameters),
            bus_bytes,
            bytes_per_instruction: self.instructions().map(|count| all as f64 / count),
            read_latency_ns: result.mean_read(),
            read_latency_error_ns: self.error(&result.read_latency()),
            read_latency_percentiles_ns: result.percentiles(),
            load,
            saturated: load.unwrap_or_default().saturated(),
            seconds: seconds.map(|it| it.value),
            seconds_error: seconds.and_then(|it| self.error(&it)),
            slowdown: None,
            slowdown_error: None,
        };
        (cost, time)
    }

    pub(crate) fn schemes(&self, parameters: &'a Parameters, cache: usize) -> Schemes {
        // The first schemes are the quickest, and go last.
        let jobs = SCHEMES.iter().rev().map(|&scheme| self.job(scheme, parameters, cache));
        let mut costs = simulate_all(&Vec::from_iter(jobs), |job, it| self.cost(job, it));
        costs.reverse();
        let mut schemes = Schemes::default();
        for (scheme, &(cost, time)) in SCHEMES.iter().zip(&costs) {
            let ratio =
                time.zip(costs[0].1).map(|(time, none)| time.with(&none, |it, none| it / none));
            *schemes.named_mut(scheme.name()).expect("the stats have a key for each scheme") =
                Cost {
                    slowdown: ratio.map(|it| it.value),
                    slowdown_error: ratio.and_then(|it| self.error(&it)),
                    ..cost
                };
        }
        schemes
    }
}
