//! Follows a run's steps through a version store and every scheme's caches.

use std::ops::Range;

use foldhash::HashSet;
use toleo_abi::{Format, LINE_SIZE, LineAddr, PAGE_SIZE, Pfn};
use toleo_caches::{MacCache, VersionCache};
use toleo_stats::{Census, EngineCounters, FormatMap, Report, Step, Tier, Tiers};
use toleo_trip::{Config, ConfigError, Grant, HostId, Refusal, Store};

use crate::merkle::Tree;
use crate::pool::PoolStart;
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
    versions: VersionCache,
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
        Ok(Self {
            host: store.attach()?.ok_or(ConfigError::Hosts(config.hosts))?,
            store,
            pool: PoolStart::NONE,
            touched: Vec::new(),
            idle: HashSet::default(),
            versions: VersionCache::new(engine.tlb_entries, engine.overflow_blocks),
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
            }
            Step::Begin if !self.is_marked => {
                (self.counts, self.is_marked) = (Tiers::default(), true)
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

    #[inline]
    fn access(&mut self, line: LineAddr, write: bool) {
        let (mac, counts) = (self.macs.touch(line, write), &mut self.counts[self.pool.tier(line)]);
        *if mac.hit { &mut self.engine.mac_hits } else { &mut self.engine.mac_misses } += 1;
        counts.mac_misses += u64::from(!mac.hit);
        counts.mac_fill_misses += u64::from(!mac.hit && !write);
        if let Some(block) = mac.written_back {
            self.counts[self.pool.tier(LineAddr(block * LINES_PER_MAC_BLOCK))].mac_write_backs += 1;
        }
        self.tree.access(line, write, self.pool, &mut self.counts);
    }

    #[inline]
    fn fill(&mut self, line: LineAddr) -> Result<(), Refusal> {
        let (format, tier) = (self.touch(line.pfn()), self.pool.tier(line));
        if self.versions.look_up(line, format) {
            self.tiers[tier].version_hits += 1;
        } else {
            self.store.count_read(self.host, line.pfn())?;
            self.set_idle(line.pfn(), false);
            self.tiers[tier].version_misses += 1;
            *self.counts[tier].version_misses.of(format) += 1;
        }
        self.access(line, false);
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
            self.versions.reformat(pfn, format);
        }
        self.access(line, true);
        self.set_idle(pfn, false);
        let tier = self.tier(pfn);
        self.tiers[tier].write_backs += 1;
        self.counts[tier].write_backs += 1;
        Ok(())
    }

    fn reencrypt(&mut self, pfn: Pfn) {
        self.versions.reformat(pfn, Format::Flat);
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
