//! Follows a run's steps through a version store and every scheme's caches.

use std::ops::Range;

use foldhash::HashMap;
use toleo_abi::{Format, LineAddr, PAGE_SIZE, Pfn, set_bits};
use toleo_journal::{Demand, Step};
use toleo_stats::{Census, FormatMap, Report, Study, Tier, Tiers};
use toleo_timing::{Classifier, Kind, PoolStart, SCHEMES, Usage};
use toleo_trip::{Config, ConfigError, Grant, HostId, Refusal, Store};

use crate::cost::Evidence;
use crate::sample::Sample;
use crate::study::Plan;
use crate::{Counts, Parameters};

/// A device and the caches in front of it, with no guest and no data.
pub struct Tally {
    store: Store,
    host: HostId,
    /// The pages that have had a request.
    pages: HashMap<Pfn, Usage>,
    /// Its counts are the region's, and have the instructions with local RAM's.
    classifier: Classifier,
    /// The region's misses in each of the version caches.
    misses: [u64; 32],
    plan: Option<Plan>,
    sample: Sample,
    /// The CPU that the steps are of, and what its next fill is for.
    cpu: usize,
    cpus: usize,
    demand: Demand,
    /// Where the next access was before its page was given a frame.
    written: Option<LineAddr>,
    clock: Option<u64>,
    refresh_clocks: u64,
    /// The whole run's figures, but for the device's and the front end's.
    tiers: Tiers,
    recorded_stealth_resets: Tiers<u64>,
    /// The counts at the last end of the region, while it is ended.
    region: Option<Tiers<Counts>>,
    is_marked: bool,
}

impl Tally {
    /// An empty device, and cold caches for this many CPUs.
    pub fn new(parameters: &Parameters, cpus: usize, config: Config) -> Result<Self, ConfigError> {
        let mut store = Store::new(config)?;
        Ok(Self {
            host: store.attach()?.ok_or(ConfigError::Hosts(config.hosts))?,
            store,
            pages: HashMap::default(),
            classifier: Classifier::new(parameters, cpus, &SCHEMES),
            misses: [0; 32],
            plan: None,
            sample: Sample::new(parameters.sampling.accesses, cpus),
            cpu: 0,
            cpus: cpus.max(1),
            demand: Demand::default(),
            written: None,
            clock: None,
            refresh_clocks: parameters.ddr.refresh_clocks(),
            tiers: Tiers::default(),
            recorded_stealth_resets: Tiers::default(),
            region: None,
            is_marked: false,
        })
    }

    /// Says, before the first step, how large local RAM is and at which addresses a pool lies.
    pub fn set_pool(&mut self, local_bytes: u64, pool: Range<u64>) {
        self.store.set_pool(self.host, Pfn::containing(pool.start));
        self.classifier.set_pool(PoolStart(LineAddr::containing(pool.start)));
        self.tiers.local.bytes = local_bytes;
        (self.tiers.pool.address, self.tiers.pool.bytes) = (pool.start, pool.end - pool.start);
    }

    /// Asks, before the first step, for a [`Study`] in the summary.
    pub fn plan_study(&mut self, parameters: &Parameters) {
        let plan = Plan::new(parameters);
        plan.machines().into_iter().for_each(|machine| self.classifier.add_caches(machine));
        self.plan = Some(plan);
    }

    /// Says that the next access was to this line in its trace, which decides its bank and its row.
    #[inline]
    pub fn was_written_as(&mut self, line: LineAddr) {
        self.written = Some(line);
    }

    /// Says that the next access arrives at this DDR clock. At most one does in a clock.
    #[inline]
    pub fn arrives_at(&mut self, clock: u64) {
        let arrival = self.clock.map_or(clock, |last| clock.max(last.saturating_add(1)));
        // Of the time before a trace starts, only its place among the refreshes matters.
        self.sample.wait(self.clock.map_or(arrival % self.refresh_clocks, |last| arrival - last));
        self.clock = Some(arrival);
    }

    /// Takes the next step. A write-back that a full device rejects is counted and lost.
    #[inline]
    pub fn step(&mut self, step: Step) -> Result<(), Refusal> {
        match step {
            Step::Fill(line) => self.fill(line)?,
            Step::WriteBack(line) => self.write_back(line)?,
            Step::Present(pfn) => {
                self.use_page(pfn);
                self.store.count_read(self.host, pfn)?;
            }
            Step::Reset(pfn) => {
                self.store.count_uv_update(self.host, pfn)?;
                self.store.reset(self.host, pfn)?;
                let mut untouched = Usage::Untouched;
                let usage = self.pages.get_mut(&pfn).unwrap_or(&mut untouched);
                self.classifier.reset(pfn, usage, &mut self.sample.taker());
            }
            Step::Rekey(pfn) | Step::StealthReset(pfn) => {
                self.store.rekey(self.host, pfn)?;
                self.pages.entry(pfn).or_default().touch();
                let tier = self.tier(pfn);
                self.recorded_stealth_resets[tier] += u64::from(step != Step::Rekey(pfn));
                self.classifier.reencrypt(pfn, &mut self.sample.taker());
            }
            Step::Instructions(more) => {
                let count = self.classifier.counts.local.instructions.get_or_insert(0);
                *count = count.saturating_add(more);
                self.sample.count(more);
            }
            Step::Cpu(cpu) => {
                self.cpu = usize::from(cpu) % self.cpus;
                self.sample.turn_to(self.cpu);
            }
            Step::Cycles(cycles) => self.sample.add_cycles(cycles),
            Step::Demand(demand) => self.demand = demand,
            Step::Wait(distance) => self.sample.add(0, Kind::Wait(distance)),
            Step::Drain => self.sample.add(0, Kind::Drain),
            Step::Begin | Step::End => self.mark(step == Step::Begin),
        }
        Ok(())
    }

    /// Only the region is counted and sampled, once there is one.
    fn mark(&mut self, begins: bool) {
        let counts = &mut self.classifier.counts;
        if !begins {
            self.region = self.region.or(self.is_marked.then_some(*counts));
        } else if std::mem::replace(&mut self.is_marked, true) {
            *counts = self.region.take().unwrap_or(*counts);
        } else {
            (*counts, self.misses) = (Tiers::default(), [0; 32]);
            self.sample.clear();
        }
        self.sample.is_paused = self.region.is_some();
    }

    #[inline]
    const fn tier(&self, pfn: Pfn) -> Tier {
        self.classifier.pool().tier(pfn.line(0))
    }

    #[inline]
    fn format(&self, pfn: Pfn) -> Format {
        self.store.format(self.host, pfn).unwrap_or(Format::Flat)
    }

    #[inline]
    fn use_page(&mut self, pfn: Pfn) {
        self.classifier.front_end.use_page(pfn, self.pages.entry(pfn).or_default());
    }

    #[inline]
    fn fill(&mut self, line: LineAddr) -> Result<(), Refusal> {
        let (pfn, lines) = (line.pfn(), [line, self.written.take().unwrap_or(line)]);
        let (format, tier, demand) =
            (self.format(pfn), self.tier(pfn), std::mem::take(&mut self.demand));
        let misses =
            self.classifier.fill(self.cpu, lines, format, demand, &mut self.sample.taker());
        // The version caches have only pages that are in use.
        if misses & 1 != 0 {
            self.store.count_read(self.host, pfn)?;
            self.use_page(pfn);
        }
        if self.region.is_none() {
            set_bits(misses.into()).for_each(|cache| self.misses[cache] += 1);
        }
        self.tiers[tier].fills += 1;
        Ok(())
    }

    #[inline]
    fn write_back(&mut self, line: LineAddr) -> Result<(), Refusal> {
        let (pfn, lines) = (line.pfn(), [line, self.written.take().unwrap_or(line)]);
        let (before, tier) = (self.format(pfn), self.tier(pfn));
        match self.store.update(self.host, line) {
            Ok(Grant::Reset(_)) => self.classifier.reencrypt(pfn, &mut self.sample.taker()),
            Ok(Grant::Next(_)) | Err(Refusal::Full) => {}
            Err(refusal) => return Err(refusal),
        }
        if let Some(format) = Some(self.format(pfn)).filter(|&now| now != before) {
            self.classifier.reformat(pfn, format);
        }
        self.classifier.write_back(lines, &mut self.sample.taker());
        self.use_page(pfn);
        self.tiers[tier].write_backs += 1;
        Ok(())
    }

    /// The counts, and whether they are those of a marked region.
    pub fn counts(&self) -> (Counts, bool) {
        (Counts::of_both(&self.region.unwrap_or(self.classifier.counts)), self.is_marked)
    }

    /// Each tier's part of [`Self::counts`], with all the instructions. `None` if there is no pool.
    pub fn tier_counts(&self) -> Option<Tiers<Counts>> {
        let mut counts = self.region.unwrap_or(self.classifier.counts);
        counts.pool.instructions = counts.local.instructions;
        (self.tiers.pool.bytes > 0).then_some(counts)
    }

    /// What the costs are modelled from, and the place of the modelled version caches in it.
    pub(crate) fn evidence(&self) -> (Evidence<'_>, usize) {
        let pool = self.tier_counts().map(|counts| (counts.pool, self.classifier.pool()));
        (
            Evidence { counts: self.counts().0, pool, sample: &self.sample },
            self.classifier.modelled(),
        )
    }

    pub(crate) fn study(&self) -> Option<Study> {
        self.plan.as_ref()?.carry_out(&self.evidence().0, |machine| {
            let place = self.classifier.place(machine);
            (place, self.misses[place])
        })
    }

    /// The figures that an engine would have now.
    pub fn report(&self) -> Report {
        let (mut device, recorded) =
            (*self.store.counters(self.host), self.recorded_stealth_resets);
        let mut in_pool = self.store.pool_counters(self.host).copied().unwrap_or_default();
        device.rekeys -= recorded.local + recorded.pool;
        device.stealth_resets += recorded.local + recorded.pool;
        in_pool.rekeys -= recorded.pool;
        let mut report = Report { device, tiers: self.tiers, ..Report::default() };
        report.tiers.set_device(&device, &in_pool);
        self.classifier.front_end.report(&mut report);
        let Tiers { local, pool } = self.tiers;
        report.engine.fills = local.fills + pool.fills;
        report.engine.write_backs = local.write_backs + pool.write_backs;
        report.engine.stealth_resets = device.stealth_resets;
        report
    }

    /// Where the touched pages are.
    pub fn census(&self) -> Census {
        let formats =
            self.pages.keys().filter_map(|&pfn| Some((pfn, self.store.format(self.host, pfn)?)));
        let pool_end = (self.tiers.pool.address + self.tiers.pool.bytes) / PAGE_SIZE as u64;
        let frames = formats.clone().map(|(pfn, _)| pfn.0 + 1).fold(pool_end, u64::max);
        let idle = self.pages.iter().filter(|(_, usage)| **usage == Usage::Idle);
        let free = FormatMap::new(frames, idle.map(|(&pfn, _)| (pfn, Format::Flat)));
        Census { map: FormatMap::new(frames, formats), owners: None, free: Some(free.cells.flat) }
    }
}
