//! What Toleo adds to CI on many machines, from one pass over a run.

use std::num::NonZeroUsize;

use toleo_stats::{Difference, Point, Study};
use toleo_timing::{Parameters, scheme_named};

use crate::cost::{Evidence, simulate_all};
use crate::preset::DIFFERENCES;

const CACHES: [usize; 8] = [16, 64, 256, 1 << 10, 4 << 10, 16 << 10, 64 << 10, 256 << 10];
/// Multiples of the paper's link, which has two lanes.
const LINKS: [f64; 8] = [0.125, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 32.0];
const HUGE_PAGE: u64 = 2 << 20;

/// The machines of a study. They differ only in Toleo's own parts, so they share CI's time.
pub(crate) struct Plan {
    paper: Parameters,
    /// Each difference alone, and with all before it. The last of those is the simulator.
    differences: Vec<[Parameters; 2]>,
    huge_pages: Parameters,
    /// Caches on the paper's link and on the widest, and links behind its cache and the largest.
    curves: [Vec<(f64, Parameters)>; 4],
}

impl Plan {
    /// It takes all but the version caches and the device from `given`.
    pub(crate) fn new(given: &Parameters) -> Self {
        let (mut paper, text) = (*given, Parameters::default());
        paper.toleo = text.toleo;
        (paper.engine.tlb_entries, paper.engine.tlb_ways) =
            (text.engine.tlb_entries, text.engine.tlb_ways);
        paper.engine.tlb_entry_bytes = text.engine.tlb_entry_bytes;
        paper.engine.overflow_blocks = text.engine.overflow_blocks;

        let machine = |entries: usize, link: f64| {
            let mut machine = paper;
            machine.engine.tlb_entries = NonZeroUsize::new(entries).expect("no cache is empty");
            machine.engine.overflow_blocks = 2 * entries;
            machine.toleo.gb_per_s *= link;
            machine
        };
        let caches = |link| CACHES.map(|entries| (entries as f64, machine(entries, link))).into();
        let links = |entries| {
            LINKS.map(|link| (link * paper.toleo.gb_per_s, machine(entries, link))).into()
        };
        let (mut huge_pages, mut so_far) = (paper, paper);
        huge_pages.engine.tlb_entry_bytes = HUGE_PAGE;
        let differences = DIFFERENCES.map(|(_, change)| {
            let mut alone = paper;
            [&mut alone, &mut so_far].into_iter().for_each(change);
            [alone, so_far]
        });
        let (entries, [.., largest], [.., widest]) =
            (paper.engine.tlb_entries.get(), CACHES, LINKS);
        let curves = [caches(1.0), caches(widest), links(entries), links(largest)];
        Self { paper, differences: differences.into(), huge_pages, curves }
    }

    /// Each machine, once.
    pub(crate) fn machines(&self) -> Vec<&Parameters> {
        let on_curves = self.curves.iter().flatten().map(|point| &point.1);
        let mut all = Vec::new();
        for machine in on_curves.chain(self.differences.iter().flatten()).chain([&self.huge_pages])
        {
            if !all.contains(&machine) {
                all.push(machine);
            }
        }
        all
    }

    /// `cache` gives a machine's place among the run's version caches, and that cache's misses.
    /// `None` if the run's instructions are unknown.
    pub(crate) fn carry_out(
        &self,
        evidence: &Evidence<'_>,
        cache: impl Fn(&Parameters) -> (usize, u64),
    ) -> Option<Study> {
        evidence.counts.instructions?;
        let machines = self.machines();
        let baselines = [scheme_named("none")?, scheme_named("ci")?];
        let baselines = baselines.map(|scheme| evidence.job(scheme, &self.paper, 0));
        let toleo = scheme_named("toleo")?;
        let jobs = machines.iter().map(|machine| evidence.job(toleo, machine, cache(machine).0));
        let jobs = Vec::from_iter(baselines.into_iter().chain(jobs));
        let times = simulate_all(&jobs, |job, result| evidence.time(job.parameters, &result));
        let times = times.into_iter().collect::<Option<Vec<_>>>()?;
        let point = |setting: f64, machine: &Parameters| {
            let place =
                machines.iter().position(|it| *it == machine).expect("each machine has been run");
            let added = times[2 + place].with(&times[1], |toleo, ci| toleo - ci);
            let added = added.with(&times[0], |added, none| added / none);
            Point {
                setting,
                added: added.value,
                added_error: evidence.error(&added),
                version_hits: 1.0 - cache(machine).1 as f64 / evidence.counts.fills.max(1) as f64,
            }
        };
        let difference =
            |((name, _), [alone, so_far]): (&(&str, _), &[Parameters; 2])| Difference {
                name: (*name).to_owned(),
                alone: point(0.0, alone).added,
                so_far: point(0.0, so_far).added,
            };
        let [caches, caches_on_widest_link, links, links_behind_largest_cache] = self
            .curves
            .each_ref()
            .map(|curve| curve.iter().map(|(setting, it)| point(*setting, it)).collect());
        let by_reach = |machine: &Parameters| point(machine.engine.tlb_entry_bytes as f64, machine);
        Some(Study {
            paper: by_reach(&self.paper),
            artifact: by_reach(&self.differences.last()?[1]),
            huge_pages: by_reach(&self.huge_pages),
            differences: DIFFERENCES.iter().zip(&self.differences).map(difference).collect(),
            caches,
            caches_on_widest_link,
            links,
            links_behind_largest_cache,
        })
    }
}
