//! The version store: READ, UPDATE and the downgrades, for every host.

mod blocks;
mod runs;

use rand::rngs::{StdRng, Xoshiro256PlusPlus};
use rand::{Rng, SeedableRng};
use toleo_abi::pool::BLOCK_PAGES;
use toleo_abi::{Format, HOST_PAGES, LineAddr, Pfn, UpgradedPage};

use crate::HostId;
use crate::dynamic::{DynamicArea, Owner};
use crate::flat::{FlatArray, FlatEntry};
use crate::partition::Partition;
use crate::shared::SharedPool;
use crate::{Config, ConfigError, Counters, PageVersions, StealthVersion};

/// Requests that it takes for a prefetch to arrive.
const LOOK_AHEAD: usize = 16;

/// Why a request changed nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    /// The page needs a larger entry and there is no room.
    #[error("the dynamic area is full")]
    Full,
    /// The frame is not the host's.
    #[error("frame {:#x} is outside the host's range", .0.0)]
    OutOfRange(Pfn),
    /// The frame is in a block of the shared pool that the host does not own.
    #[error("frame {:#x} is in a block of the shared pool that the host does not own", .0.0)]
    NotOwned(Pfn),
    /// The machine that runs the store gives it no more memory.
    #[error("the version store can get no more memory: raise 'ulimit -v', or touch fewer pages")]
    OutOfMemory,
}

/// The answer to an UPDATE.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Grant {
    /// The line's new version. The page's other lines keep theirs.
    Next(StealthVersion),
    /// The page is flat under this new base. This is the device's UV_UPDATE: the engine must
    /// re-encrypt the page.
    Reset(StealthVersion),
}

/// The versions of every host's pages.
pub struct Store {
    config: Config,
    hosts: Vec<Option<Partition>>,
    shared: SharedPool,
    dynamic: DynamicArea,
    bases: StdRng,
    chance: Xoshiro256PlusPlus,
}

impl Store {
    /// An empty store. It takes memory and addresses only as pages are touched.
    pub fn new(config: Config) -> Result<Self, ConfigError> {
        config.check()?;
        Ok(Self {
            config,
            hosts: (0..config.hosts).map(|_| None).collect(),
            shared: SharedPool::new(0)?,
            dynamic: DynamicArea::default(),
            bases: rand::make_rng(),
            chance: Xoshiro256PlusPlus::seed_from_u64(config.seed.unwrap_or_else(rand::random)),
        })
    }

    /// What the store was built with.
    pub const fn config(&self) -> &Config {
        &self.config
    }

    /// Gives a new host an untouched range. `None` if all are taken.
    pub fn attach(&mut self) -> Result<Option<HostId>, ConfigError> {
        let Some(index) = self.hosts.iter().position(Option::is_none) else { return Ok(None) };
        self.hosts[index] = Some(Partition::new()?);
        Ok(Some(HostId(index)))
    }

    /// Forgets a host's pages and frees their space and its blocks. The `HostId` must not be used again.
    pub fn detach(&mut self, host: HostId) {
        for pfn in self.partition(host).upgraded_from(Pfn(0)).collect::<Vec<_>>() {
            self.flatten(host, pfn);
        }
        (0..self.owners().len()).for_each(|block| _ = self.give_block(host, block));
        self.hosts[host.0] = None;
    }

    /// A host's pages and requests so far.
    pub fn counters(&self, host: HostId) -> &Counters {
        &self.partition(host).counters
    }

    /// Has the frames from `first` upward counted apart too, as the host's pool. It is ignored once
    /// the host has touched a page.
    pub fn set_pool(&mut self, host: HostId, first: Pfn) {
        let partition = self.partition_mut(host);
        if partition.is_untouched() && partition.shared_start.0 >= HOST_PAGES {
            partition.pool_start = first;
        }
    }

    /// The pool's part of [`Self::counters`], with peaks of its own. `None` if the host has no pool.
    pub fn pool_counters(&self, host: HostId) -> Option<&Counters> {
        let partition = self.partition(host);
        (partition.pool_start.0 < HOST_PAGES).then_some(&partition.pool)
    }

    /// The attached hosts.
    pub fn hosts(&self) -> impl Iterator<Item = HostId> {
        (0..self.hosts.len()).filter(|&index| self.hosts[index].is_some()).map(HostId)
    }

    /// Bytes of the dynamic area that each host is sure of. Zero on a device for one host.
    pub fn share(&self) -> u64 {
        match self.hosts.len() as u64 {
            1 => 0,
            hosts => self.config.dynamic_size / (2 * hosts),
        }
    }

    /// Bytes of the dynamic area that a host may use now.
    ///
    /// Half the area is set aside in equal shares, attached or not, so no host can be starved. The
    /// other half goes to whoever comes first.
    pub fn limit(&self, host: HostId) -> u64 {
        let share = self.share();
        let others = self.hosts.iter().enumerate().filter(|&(index, _)| index != host.0);
        let taken = others
            .map(|(_, other)| other.as_ref().map_or(0, |p| p.counters.used_bytes()).max(share));
        self.config.dynamic_size - taken.sum::<u64>()
    }

    /// Gets ready for a batch of requests, as the one for `pages(index)` is about to run. It starts
    /// to bring later ones' entries into the processor's cache, so that their misses overlap.
    #[inline]
    pub fn prefetch(&self, host: HostId, index: usize, pages: impl Fn(usize) -> Option<Pfn>) {
        let ahead = |steps| pages(index + steps).map(|pfn| self.place(host, pfn));
        if let Some((array, place)) = ahead(2 * LOOK_AHEAD) {
            array.prefetch(place);
        }
        if let Some(flat) = ahead(LOOK_AHEAD).and_then(|(array, place)| array.get(place)) {
            self.dynamic.prefetch(flat.format, flat.slot());
        }
    }

    /// A page's format. `None` if it was never touched, or is not the host's.
    #[inline]
    pub fn format(&self, host: HostId, pfn: Pfn) -> Option<Format> {
        self.check(host, pfn).ok()?;
        Some(self.entry(host, pfn)?.format)
    }

    /// READ: a page's versions.
    #[inline]
    pub fn read(&mut self, host: HostId, pfn: Pfn) -> Result<PageVersions, Refusal> {
        let flat = self.load(host, pfn)?;
        self.partition_mut(host).count(pfn, |it| it.reads += 1);
        Ok(self.copy(flat))
    }

    /// A READ whose answer nobody needs.
    #[inline]
    pub fn count_read(&mut self, host: HostId, pfn: Pfn) -> Result<(), Refusal> {
        self.load(host, pfn).map(|_| self.partition_mut(host).count(pfn, |it| it.reads += 1))
    }

    /// UPDATE: gives a line a version that it has not had.
    #[inline]
    pub fn update(&mut self, host: HostId, line: LineAddr) -> Result<Grant, Refusal> {
        let pfn = line.pfn();
        let mut flat = self.load(host, pfn)?;
        let (format, slot, leading) = (flat.format, flat.slot(), flat.leading());
        let Some(version) = flat.increment(self.dynamic.entry_mut(format, slot), line.index())
        else {
            return self.upgrade(host, line, flat);
        };
        self.set_entry(host, pfn, flat);
        let partition = self.partition_mut(host);
        partition.count(pfn, |it| it.updates += 1);
        let now = partition.counters.updates;
        if format != Format::Flat {
            self.dynamic.set_updated_at(format, slot, now);
        }
        Ok(self.draw_reset(host, pfn, version == leading.plus(1)).unwrap_or(Grant::Next(version)))
    }

    /// An UPDATE that needs a larger entry.
    fn upgrade(&mut self, host: HostId, line: LineAddr, flat: FlatEntry) -> Result<Grant, Refusal> {
        let mut versions = self.copy(flat);
        let (leads, version) = (versions.leads(line.index()), versions.increment(line.index()));
        let growth = versions.format().dynamic_bytes() - flat.format.dynamic_bytes();
        if self.counters(host).used_bytes() + growth > self.limit(host) {
            self.partition_mut(host).count(line.pfn(), |it| it.rejected += 1);
            return Err(Refusal::Full);
        }
        self.dynamic.reserve(versions.format()).map_err(|_| Refusal::OutOfMemory)?;
        self.partition_mut(host).count(line.pfn(), |it| it.updates += 1);
        Ok(self.draw_reset(host, line.pfn(), leads).unwrap_or_else(|| {
            self.save(host, line.pfn(), flat, &versions);
            Grant::Next(version)
        }))
    }

    /// Counts the OS's UV_UPDATE. The upper version is the engine's to raise.
    pub fn count_uv_update(&mut self, host: HostId, pfn: Pfn) -> Result<(), Refusal> {
        self.check(host, pfn)?;
        self.partition_mut(host).count(pfn, |it| it.uv_updates += 1);
        Ok(())
    }

    /// RESET: makes a page flat under a new base. A page that was never touched stays so.
    pub fn reset(&mut self, host: HostId, pfn: Pfn) -> Result<(), Refusal> {
        self.check(host, pfn)?;
        self.flatten(host, pfn);
        self.partition_mut(host).count(pfn, |it| it.resets += 1);
        Ok(())
    }

    /// A media error: the page's versions are gone for good. False if it had none.
    #[doc(hidden)]
    pub fn lose(&mut self, host: HostId, pfn: Pfn) -> bool {
        self.format(host, pfn).map(|_| self.flatten(host, pfn)).is_some()
    }

    /// REKEY: a stealth reset on demand. Returns the page's new base.
    pub fn rekey(&mut self, host: HostId, pfn: Pfn) -> Result<StealthVersion, Refusal> {
        self.load(host, pfn)?;
        self.partition_mut(host).count(pfn, |it| it.rekeys += 1);
        Ok(self.flatten(host, pfn))
    }

    /// A host's uneven and full pages from `first` upward.
    pub fn upgraded(&self, host: HostId, first: Pfn) -> impl Iterator<Item = UpgradedPage> {
        let partition = self.partition(host);
        let age = |then: u64| (partition.counters.updates - then).try_into().unwrap_or(u32::MAX);
        partition.upgraded_from(first).filter_map(move |pfn| {
            let flat = self.entry(host, pfn)?;
            let owner = self.dynamic.owner(flat.format, flat.slot());
            Some(UpgradedPage {
                pfn,
                format: flat.format,
                upgrade_age: age(owner.upgraded_at),
                update_age: age(self.dynamic.updated_at(flat.format, flat.slot())),
            })
        })
    }

    #[inline]
    fn partition(&self, host: HostId) -> &Partition {
        self.hosts[host.0].as_ref().expect("a HostId is not used after detach")
    }

    #[inline]
    fn partition_mut(&mut self, host: HostId) -> &mut Partition {
        self.hosts[host.0].as_mut().expect("a HostId is not used after detach")
    }

    /// Every request passes this before it reaches an entry.
    #[inline]
    fn check(&self, host: HostId, pfn: Pfn) -> Result<(), Refusal> {
        let owner = |place| self.shared.owners.get((place / BLOCK_PAGES) as usize);
        match pfn.0.checked_sub(self.partition(host).shared_start.0) {
            _ if pfn.0 >= HOST_PAGES => Err(Refusal::OutOfRange(pfn)),
            Some(place) if owner(place) != Some(&Some(host)) => Err(Refusal::NotOwned(pfn)),
            _ => Ok(()),
        }
    }

    /// The array that has a frame's entry, and its place there.
    #[inline]
    fn place(&self, host: HostId, pfn: Pfn) -> (&FlatArray, Pfn) {
        let partition = self.partition(host);
        let shared = pfn.0.checked_sub(partition.shared_start.0);
        shared.map_or((&partition.flat, pfn), |place| (&self.shared.flat, Pfn(place)))
    }

    #[inline]
    fn place_mut(&mut self, host: HostId, pfn: Pfn) -> (&mut FlatArray, Pfn) {
        match pfn.0.checked_sub(self.partition(host).shared_start.0) {
            Some(place) => (&mut self.shared.flat, Pfn(place)),
            None => (&mut self.partition_mut(host).flat, pfn),
        }
    }

    #[inline]
    fn entry(&self, host: HostId, pfn: Pfn) -> Option<FlatEntry> {
        let (array, place) = self.place(host, pfn);
        array.get(place)
    }

    #[inline]
    fn set_entry(&mut self, host: HostId, pfn: Pfn, entry: FlatEntry) {
        let (array, place) = self.place_mut(host, pfn);
        array.set(place, entry);
    }

    /// Resets a page by chance, if an increment has moved its leading version.
    #[inline]
    fn draw_reset(&mut self, host: HostId, pfn: Pfn, leads: bool) -> Option<Grant> {
        (leads && self.draws_reset()).then(|| self.stealth_reset(host, pfn))
    }

    #[inline]
    fn draws_reset(&mut self) -> bool {
        self.config.reset_log2.is_some_and(|log2| self.chance.next_u64().trailing_zeros() >= log2)
    }

    #[cold]
    fn stealth_reset(&mut self, host: HostId, pfn: Pfn) -> Grant {
        self.partition_mut(host).count(pfn, |it| it.stealth_resets += 1);
        Grant::Reset(self.flatten(host, pfn))
    }

    fn draw_base(&mut self) -> StealthVersion {
        StealthVersion::new(self.bases.next_u32())
    }

    /// A page's flat entry. Its first touch draws its base.
    #[inline]
    fn load(&mut self, host: HostId, pfn: Pfn) -> Result<FlatEntry, Refusal> {
        self.check(host, pfn)?;
        self.entry(host, pfn).map_or_else(|| self.first_touch(host, pfn), Ok)
    }

    #[cold]
    fn first_touch(&mut self, host: HostId, pfn: Pfn) -> Result<FlatEntry, Refusal> {
        let flat = FlatEntry::fresh(self.draw_base());
        let (array, place) = self.place_mut(host, pfn);
        array.reserve(place).map_err(|_| Refusal::OutOfMemory)?;
        array.set(place, flat);
        self.partition_mut(host).count(pfn, |it| it.flat += 1);
        Ok(flat)
    }

    #[inline]
    fn copy(&self, flat: FlatEntry) -> PageVersions {
        PageVersions::join(flat, self.dynamic.entry(flat.format, flat.slot()))
            .expect("a slot has its format's size")
    }

    /// Returns the new base.
    fn flatten(&mut self, host: HostId, pfn: Pfn) -> StealthVersion {
        let base = self.draw_base();
        if let Some(flat) = self.entry(host, pfn) {
            self.save(host, pfn, flat, &PageVersions::flat(base));
        }
        base
    }

    /// Replaces a page's entry, and moves it between the lists if its format changed.
    fn save(&mut self, host: HostId, pfn: Pfn, old: FlatEntry, versions: &PageVersions) {
        let (format, now) = (versions.format(), self.counters(host).updates);
        let mut slot = old.slot();
        if format != old.format {
            let mut owner = Owner { host, pfn, upgraded_at: now };
            if old.format != Format::Flat {
                owner = *self.dynamic.owner(old.format, slot);
                self.release(old.format, slot);
            }
            if format != Format::Flat {
                slot = self.dynamic.allocate(format, owner);
            }
            self.partition_mut(host).reformat(pfn, old.format, format);
        }
        let (flat, entry) = versions.split(slot);
        self.set_entry(host, pfn, flat);
        if format != Format::Flat {
            self.dynamic.entry_mut(format, slot).copy_from_slice(entry);
            self.dynamic.set_updated_at(format, slot, now);
        }
    }

    fn release(&mut self, format: Format, slot: u64) {
        if let Some(moved) = self.dynamic.free(format, slot) {
            let entry = self.entry(moved.host, moved.pfn).expect("a slot's owner was touched");
            self.set_entry(moved.host, moved.pfn, entry.moved_to(slot));
        }
    }
}
