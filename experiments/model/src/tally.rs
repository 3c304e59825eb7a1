//! Follows a run's steps through a version store and every scheme's caches.

use std::ops::Range;

use foldhash::HashSet;
use toleo_abi::{Format, LINE_SIZE, LineAddr, PAGE_SIZE, Pfn, set_bits};
use toleo_caches::{MacCache, OVERFLOW_BLOCKS, VersionCache};
use toleo_stats::{Census, EngineCounters, FormatMap, Report, Step, Study, Tier, Tiers};
use toleo_trip::{Config, ConfigError, Grant, HostId, Refusal, Store};

use crate::cost::Evidence;
use crate::merkle::Tree;
use crate::pool::PoolStart;
use crate::sample::{Kind, Sample};
use crate::study::Plan;
use crate::versions::{Caches, Shape};
use crate::{Counts, Parameters};

/// A MAC block has eight MACs.
const LINES_PER_MAC_BLOCK: u64 = LINE_SIZE as u64 / 8;

/// A device and the caches in front of it, with no guest and no data.
pub struct Tally {
    store: Store,
    host: HostId,
    pool: PoolStart,
    touched: Vec<Pfn>,
    /// Touched pages that were freed and not used since. The version caches have none of them.
    idle: HashSet<Pfn>,
    /// The caches that send READs. The modelled ones are the same unless the engine cannot have them.
    versions: VersionCache,
    shape: Shape,
    /// Those, and a study's. In a set of caches, they follow the engine's.
    others: Caches,
    /// The region's misses in each of the set.
    misses: [u64; 32],
    /// The modelled caches' place in it.
    modelled: usize,
    plan: Option<Plan>,
    sample: Sample,
    sample_limit: u64,
    /// Where the next access was before its page was given a frame.
    written: Option<LineAddr>,
    clock: Option<u64>,
    refresh_clocks: u64,
    macs: MacCache,
    tree: Tree,
    engine: EngineCounters,
    /// The whole run's figures, but for the device's.
    tiers: Tiers,
    recorded_stealth_resets: Tiers<u64>,
    /// The instructions are with local RAM's.
    counts: Tiers<Counts>,
    /// The counts at the last end of the region, while it is ended.
    region: Option<Tiers<Counts>>,
    is_marked: bool,
}

impl Tally {
    /// An empty device, and cold caches for this many CPUs.
    pub fn new(parameters: &Parameters, cpus: usize, config: Config) -> Result<Self, ConfigError> {
        let (mut store, engine) = (Store::new(config)?, &parameters.engine);
        let (mut emulated, mut others) = (*engine, Caches::default());
        (emulated.tlb_entry_bytes, emulated.tlb_ways) = (PAGE_SIZE as u64, 0);
        if emulated.overflow_blocks == 0 {
            emulated.overflow_blocks = OVERFLOW_BLOCKS;
        }
        let (shape, wanted) = (Shape::of(&emulated), Shape::of(engine));
        Ok(Self {
            host: store.attach()?.ok_or(ConfigError::Hosts(config.hosts))?,
            store,
            pool: PoolStart::NONE,
            touched: Vec::new(),
            idle: HashSet::default(),
            versions: VersionCache::new(emulated.tlb_entries, emulated.overflow_blocks),
            shape,
            modelled: if wanted == shape { 0 } else { 1 + others.add(wanted) },
            others,
            misses: [0; 32],
            plan: None,
            sample: Sample::new(parameters.sampling.accesses),
            sample_limit: parameters.sampling.accesses,
            written: None,
            clock: None,
            refresh_clocks: parameters.ddr.refresh_clocks(),
            macs: MacCache::new(cpus * engine.mac_cache_bytes_per_cpu),
            tree: Tree::new(&parameters.merkle, cpus),
            engine: EngineCounters::default(),
            tiers: Tiers::default(),
            recorded_stealth_resets: Tiers::default(),
            counts: Tiers::default(),
            region: None,
            is_marked: false,
        })
    }

    /// Says, before the first step, how large local RAM is and at which addresses a pool lies.
    pub fn set_pool(&mut self, local_bytes: u64, pool: Range<u64>) {
        self.store.set_pool(self.host, Pfn::containing(pool.start));
        self.pool = PoolStart(LineAddr::containing(pool.start));
        self.tiers.local.bytes = local_bytes;
        (self.tiers.pool.address, self.tiers.pool.bytes) = (pool.start, pool.end - pool.start);
    }

    /// Asks, before the first step, for a [`Study`] in the summary.
    pub fn plan_study(&mut self, parameters: &Parameters) {
        let plan = Plan::new(parameters);
        let shapes = plan.machines().into_iter().map(|machine| Shape::of(&machine.engine));
        shapes.filter(|&shape| shape != self.shape).for_each(|shape| _ = self.others.add(shape));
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

    /// Only the region is sampled.
    #[inline]
    fn keep(&mut self, line: u64, kind: Kind) {
        if self.region.is_none() {
            self.sample.add(line, kind);
        }
    }

    /// Takes the next step. A write-back that a full device rejects is counted and lost.
    #[inline]
    pub fn step(&mut self, step: Step) -> Result<(), Refusal> {
        match step {
            Step::Fill(line) => self.fill(line)?,
            Step::WriteBack(line) => self.write_back(line)?,
            Step::Present(pfn) => {
                self.touch(pfn);
                self.set_idle(pfn, false);
                self.store.count_read(self.host, pfn)?;
            }
            Step::Reset(pfn) => {
                self.store.count_uv_update(self.host, pfn)?;
                self.store.reset(self.host, pfn)?;
                self.versions.remove(pfn);
                self.others.change(|cache| cache.remove(pfn));
                self.keep(pfn.line(0).0, Kind::Downgrade { has_data: false });
                if self.store.format(self.host, pfn).is_some() {
                    self.set_idle(pfn, true);
                }
                let tier = self.tier(pfn);
                self.counts[tier].resets += 1;
            }
            Step::Rekey(pfn) | Step::StealthReset(pfn) => {
                if self.store.format(self.host, pfn).is_none() {
                    self.touch(pfn);
                    self.set_idle(pfn, true);
                }
                self.store.rekey(self.host, pfn)?;
                let tier = self.tier(pfn);
                self.recorded_stealth_resets[tier] += u64::from(step != Step::Rekey(pfn));
                self.reencrypt(pfn);
            }
            Step::Instructions(more) => {
                let count = self.counts.local.instructions.get_or_insert(0);
                *count = count.saturating_add(more);
                if self.region.is_none() {
                    self.sample.count(more);
                }
            }
            Step::Begin if !self.is_marked => {
                (self.counts, self.is_marked) = (Tiers::default(), true);
                (self.sample, self.misses) = (Sample::new(self.sample_limit), [0; 32]);
            }
            Step::Begin => self.counts = self.region.take().unwrap_or(self.counts),
            Step::End => self.region = self.region.or(self.is_marked.then_some(self.counts)),
        }
        Ok(())
    }

    #[inline]
    const fn tier(&self, pfn: Pfn) -> Tier {
        self.pool.tier(pfn.line(0))
    }

    /// The format of a page that is about to get a request.
    #[inline]
    fn touch(&mut self, pfn: Pfn) -> Format {
        self.store.format(self.host, pfn).unwrap_or_else(|| {
            let tier = self.tier(pfn);
            self.touched.push(pfn);
            self.tiers[tier].pages_in_use += 1;
            Format::Flat
        })
    }

    /// Says whether a touched page is out of use.
    #[inline]
    fn set_idle(&mut self, pfn: Pfn, is_idle: bool) {
        let tier = self.tier(pfn);
        if is_idle {
            self.tiers[tier].pages_in_use -= u64::from(self.idle.insert(pfn));
        } else if !self.idle.is_empty() {
            self.tiers[tier].pages_in_use += u64::from(self.idle.remove(&pfn));
        }
    }

    /// `versions` is a fill's format, and the caches that it misses.
    #[inline]
    fn access(&mut self, line: LineAddr, versions: Option<(Format, u32)>) {
        let write = versions.is_none();
        let (mac, counts) = (self.macs.touch(line, write), &mut self.counts[self.pool.tier(line)]);
        *if mac.hit { &mut self.engine.mac_hits } else { &mut self.engine.mac_misses } += 1;
        counts.mac_misses += u64::from(!mac.hit);
        counts.mac_fill_misses += u64::from(!mac.hit && !write);
        if let Some(block) = mac.written_back {
            self.counts[self.pool.tier(LineAddr(block * LINES_PER_MAC_BLOCK))].mac_write_backs += 1;
        }
        let nodes = self.tree.access(line, write, self.pool, &mut self.counts);

        let (line, misses_mac) = (self.written.take().unwrap_or(line).0, !mac.hit);
        let fill =
            |(format, misses_versions)| Kind::Fill { misses_mac, misses_versions, format, nodes };
        self.keep(line, versions.map_or(Kind::WriteBack, fill));
        if write && misses_mac {
            self.keep(line, Kind::Mac { is_write: false });
        }
        if let Some(block) = mac.written_back {
            self.keep(block * LINES_PER_MAC_BLOCK, Kind::Mac { is_write: true });
        }
        if self.region.is_none() {
            self.tree.moved.iter().for_each(|&(line, kind)| self.sample.add(line, kind));
        }
    }

    #[inline]
    fn fill(&mut self, line: LineAddr) -> Result<(), Refusal> {
        let (format, tier) = (self.touch(line.pfn()), self.pool.tier(line));
        let misses = u32::from(!self.versions.look_up(line, format))
            | self.others.look_up(line, format) << 1;
        if misses & 1 == 0 {
            self.tiers[tier].version_hits += 1;
        } else {
            self.store.count_read(self.host, line.pfn())?;
            self.set_idle(line.pfn(), false);
            self.tiers[tier].version_misses += 1;
        }
        *self.counts[tier].version_misses.of(format) += u64::from(misses >> self.modelled & 1);
        if self.region.is_none() {
            set_bits(misses.into()).for_each(|cache| self.misses[cache] += 1);
        }
        self.access(line, Some((format, misses)));
        self.tiers[tier].fills += 1;
        self.counts[tier].fills += 1;
        Ok(())
    }

    #[inline]
    fn write_back(&mut self, line: LineAddr) -> Result<(), Refusal> {
        let (pfn, before) = (line.pfn(), self.touch(line.pfn()));
        match self.store.update(self.host, line) {
            Ok(Grant::Reset(_)) => self.reencrypt(pfn),
            Ok(Grant::Next(_)) | Err(Refusal::Full) => {}
            Err(refusal) => return Err(refusal),
        }
        if let Some(format) = self.store.format(self.host, pfn).filter(|&now| now != before) {
            self.reformat(pfn, format);
        }
        self.access(line, None);
        self.set_idle(pfn, false);
        let tier = self.tier(pfn);
        self.tiers[tier].write_backs += 1;
        self.counts[tier].write_backs += 1;
        Ok(())
    }

    fn reformat(&mut self, pfn: Pfn, format: Format) {
        self.versions.reformat(pfn, format);
        self.others.change(|cache| cache.reformat(pfn, format));
    }

    fn reencrypt(&mut self, pfn: Pfn) {
        self.reformat(pfn, Format::Flat);
        self.keep(pfn.line(0).0, Kind::Downgrade { has_data: true });
        let tier = self.tier(pfn);
        self.counts[tier].reencryptions += 1;
    }

    /// The counts, and whether they are those of a marked region.
    pub fn counts(&self) -> (Counts, bool) {
        (Counts::of_both(&self.region.unwrap_or(self.counts)), self.is_marked)
    }

    /// Each tier's part of [`Self::counts`], with all the instructions. `None` if there is no pool.
    pub fn tier_counts(&self) -> Option<Tiers<Counts>> {
        let mut counts = self.region.unwrap_or(self.counts);
        counts.pool.instructions = counts.local.instructions;
        (self.tiers.pool.bytes > 0).then_some(counts)
    }

    /// What the costs are modelled from, and the place of the modelled version caches in it.
    pub(crate) fn evidence(&self) -> (Evidence<'_>, usize) {
        let pool = self.tier_counts().map(|counts| (counts.pool, self.pool));
        (Evidence { counts: self.counts().0, pool, sample: &self.sample }, self.modelled)
    }

    pub(crate) fn study(&self) -> Option<Study> {
        self.plan.as_ref()?.carry_out(&self.evidence().0, |machine| {
            let place = self.others.place(Shape::of(&machine.engine)).map_or(0, |other| 1 + other);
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
        let mut tiers = self.tiers;
        tiers.set_device(&device, &in_pool);
        let Tiers { local, pool } = tiers;
        let engine = EngineCounters {
            fills: local.fills + pool.fills,
            write_backs: local.write_backs + pool.write_backs,
            version_hits: local.version_hits + pool.version_hits,
            version_misses: local.version_misses + pool.version_misses,
            stealth_resets: device.stealth_resets,
            ..self.engine
        };
        Report { engine, device, tiers, ..Report::default() }
    }

    /// Where the touched pages are.
    pub fn census(&self) -> Census {
        let formats =
            self.touched.iter().filter_map(|&pfn| Some((pfn, self.store.format(self.host, pfn)?)));
        let pool_end = (self.tiers.pool.address + self.tiers.pool.bytes) / PAGE_SIZE as u64;
        let frames = formats.clone().map(|(pfn, _)| pfn.0 + 1).fold(pool_end, u64::max);
        let free = FormatMap::new(frames, self.idle.iter().map(|&pfn| (pfn, Format::Flat)));
        Census { map: FormatMap::new(frames, formats), owners: None, free: Some(free.cells.flat) }
    }
}
