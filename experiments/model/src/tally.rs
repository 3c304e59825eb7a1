//! Follows a run's steps through a version store and every scheme's caches.

use serde::Serialize;
use toleo_abi::{Format, LineAddr, Pfn};
use toleo_engine::caches::{MacCache, VersionCache};
use toleo_engine::{ByFormat, Census, EngineCounters, FormatMap, Report, Step};
use toleo_trip::{Config, ConfigError, Grant, HostId, Refusal, Store};

use crate::Parameters;
use crate::merkle::Tree;

/// What happened in the region of interest, or in all of a run that marks none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Counts {
    /// Instructions, if the source tells.
    pub instructions: Option<u64>,
    /// Lines read from memory.
    pub fills: u64,
    /// Lines written to it.
    pub write_backs: u64,
    /// MAC blocks fetched for fills.
    pub mac_fill_misses: u64,
    /// MAC blocks fetched for fills and write-backs.
    pub mac_misses: u64,
    /// Dirty MAC blocks that left the cache.
    pub mac_write_backs: u64,
    /// READs, by the format of their page.
    pub version_misses: ByFormat,
    /// Pages that the OS RESET.
    pub resets: u64,
    /// Pages re-encrypted for a REKEY or a stealth reset.
    pub reencryptions: u64,
    /// Fills whose leaf of the counter tree was not cached.
    pub tree_fill_misses: u64,
    /// Nodes that those fills fetched.
    pub tree_fill_reads: u64,
    /// Nodes fetched in all.
    pub tree_reads: u64,
    /// Dirty nodes that left the cache.
    pub tree_writes: u64,
}

/// A device and the caches in front of it, with no guest and no data.
pub struct Tally {
    store: Store,
    host: HostId,
    touched: Vec<Pfn>,
    versions: VersionCache,
    macs: MacCache,
    tree: Tree,
    engine: EngineCounters,
    recorded_stealth_resets: u64,
    counts: Counts,
    /// The counts at the last end of the region, while it is ended.
    region: Option<Counts>,
    is_marked: bool,
}

impl Tally {
    /// An empty device, and cold caches for this many CPUs.
    pub fn new(parameters: &Parameters, cpus: usize, config: Config) -> Result<Self, ConfigError> {
        let (mut store, engine) = (Store::new(config)?, &parameters.engine);
        Ok(Self {
            host: store.attach()?.ok_or(ConfigError::Hosts(config.hosts))?,
            store,
            touched: Vec::new(),
            versions: VersionCache::new(engine.tlb_entries, engine.overflow_blocks),
            macs: MacCache::new(cpus * engine.mac_cache_bytes_per_cpu),
            tree: Tree::new(&parameters.merkle, cpus),
            engine: EngineCounters::default(),
            recorded_stealth_resets: 0,
            counts: Counts::default(),
            region: None,
            is_marked: false,
        })
    }

    /// Takes the next step. A write-back that a full device rejects is counted and lost.
    #[inline]
    pub fn step(&mut self, step: Step) -> Result<(), Refusal> {
        match step {
            Step::Fill(line) => self.fill(line)?,
            Step::WriteBack(line) => self.write_back(line)?,
            Step::Present(pfn) => {
                self.touch(pfn);
                self.store.count_read(self.host, pfn)?;
            }
            Step::Reset(pfn) => {
                self.store.count_uv_update(self.host, pfn)?;
                self.store.reset(self.host, pfn)?;
                self.versions.remove(pfn);
                self.counts.resets += 1;
            }
            Step::Rekey(pfn) | Step::StealthReset(pfn) => {
                self.touch(pfn);
                self.store.rekey(self.host, pfn)?;
                self.recorded_stealth_resets += u64::from(step != Step::Rekey(pfn));
                self.reencrypt(pfn);
            }
            Step::Instructions(more) => {
                self.counts.instructions =
                    Some(self.counts.instructions.unwrap_or(0).saturating_add(more));
            }
            Step::Begin if !self.is_marked => {
                (self.counts, self.is_marked) = (Counts::default(), true)
            }
            Step::Begin => self.counts = self.region.take().unwrap_or(self.counts),
            Step::End => self.region = self.region.or(self.is_marked.then_some(self.counts)),
        }
        Ok(())
    }

    /// The format of a page that is about to get a request.
    #[inline]
    fn touch(&mut self, pfn: Pfn) -> Format {
        self.store.format(self.host, pfn).unwrap_or_else(|| {
            self.touched.push(pfn);
            Format::Flat
        })
    }

    #[inline]
    fn access(&mut self, line: LineAddr, write: bool) {
        let mac = self.macs.touch(line, write);
        *if mac.hit { &mut self.engine.mac_hits } else { &mut self.engine.mac_misses } += 1;
        self.counts.mac_misses += u64::from(!mac.hit);
        self.counts.mac_fill_misses += u64::from(!mac.hit && !write);
        self.counts.mac_write_backs += u64::from(mac.written_back.is_some());
        self.tree.access(line, write, &mut self.counts);
    }

    #[inline]
    fn fill(&mut self, line: LineAddr) -> Result<(), Refusal> {
        let format = self.touch(line.pfn());
        if self.versions.look_up(line, format) {
            self.engine.version_hits += 1;
        } else {
            self.store.count_read(self.host, line.pfn())?;
            self.engine.version_misses += 1;
            *self.counts.version_misses.of(format) += 1;
        }
        self.access(line, false);
        self.engine.fills += 1;
        self.counts.fills += 1;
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
        self.engine.write_backs += 1;
        self.counts.write_backs += 1;
        Ok(())
    }

    fn reencrypt(&mut self, pfn: Pfn) {
        self.versions.reformat(pfn, Format::Flat);
        self.counts.reencryptions += 1;
    }

    /// The counts, and whether they are those of a marked region.
    pub fn counts(&self) -> (Counts, bool) {
        (self.region.unwrap_or(self.counts), self.is_marked)
    }

    /// The figures that an engine would have now.
    pub fn report(&self) -> Report {
        let mut device = *self.store.counters(self.host);
        device.rekeys -= self.recorded_stealth_resets;
        device.stealth_resets += self.recorded_stealth_resets;
        let engine = EngineCounters { stealth_resets: device.stealth_resets, ..self.engine };
        Report { engine, device, ..Report::default() }
    }

    /// Where the touched pages are.
    pub fn census(&self) -> Census {
        let formats =
            self.touched.iter().filter_map(|&pfn| Some((pfn, self.store.format(self.host, pfn)?)));
        let frames = formats.clone().map(|(pfn, _)| pfn.0 + 1).max().unwrap_or(0);
        Census { map: FormatMap::new(frames, formats), owners: None, free: None }
    }
}
