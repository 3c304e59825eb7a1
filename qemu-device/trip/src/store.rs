//! The version store: READ, UPDATE and the downgrades, for every host.

use std::io;

use rand::rngs::{StdRng, Xoshiro256PlusPlus};
use rand::{Rng, SeedableRng};
use toleo_abi::{
    DEFAULT_DYNAMIC_SIZE, Format, HOST_PAGES, LineAddr, MAX_HOSTS, Pfn, STEALTH_BITS, UpgradedPage,
};

use crate::dynamic::{DynamicArea, Owner};
use crate::flat::FlatEntry;
use crate::partition::Partition;
use crate::{Counters, PageVersions, StealthVersion};

/// The smallest dynamic area for each host. Below it, reclaim cannot keep ahead of the pages that
/// it upgrades itself.
pub const MIN_DYNAMIC_SIZE: u64 = 16 << 10;
const MAX_DYNAMIC_SIZE: u64 = 1 << 40;

/// How a store is built.
#[derive(Clone, Copy, Debug)]
pub struct Config {
    /// Bytes in the dynamic area.
    pub dynamic_size: u64,
    /// How many hosts may attach.
    pub hosts: usize,
    /// A leading increment resets its page with chance 2^-this.
    pub reset_log2: Option<u32>,
    /// Decides when those resets happen. The versions themselves are never seeded.
    pub seed: Option<u64>,
}

impl Default for Config {
    fn default() -> Self {
        Self { dynamic_size: DEFAULT_DYNAMIC_SIZE, hosts: 1, reset_log2: Some(20), seed: None }
    }
}

/// Why a store cannot be built.
#[derive(Debug, thiserror::Error)]
pub enum ConfigError {
    /// The dynamic area is too small or too large.
    #[error("a dynamic area of {size} bytes cannot work: give between {}K and 1T", .least >> 10)]
    DynamicSize {
        /// What was asked for.
        size: u64,
        /// The smallest that works.
        least: u64,
    },
    /// There are no hosts, or too many.
    #[error("a device serves 1 to {MAX_HOSTS} hosts, not {0}")]
    Hosts(usize),
    /// Resets would be too rare to come before the versions wrap.
    #[error("a reset chance of 2^-{0} is out of range: give 0 to {STEALTH_BITS}, or never")]
    ResetLog2(u32),
    /// The address space is limited.
    #[error(
        "cannot reserve address space for the version store ({0}): lift 'ulimit -v' and strict overcommit"
    )]
    Map(#[from] io::Error),
}

impl Config {
    /// Checks the values without building anything.
    pub fn check(&self) -> Result<(), ConfigError> {
        let least = MIN_DYNAMIC_SIZE * if self.hosts > 1 { 2 * MAX_HOSTS as u64 } else { 1 };
        match *self {
            Self { hosts, .. } if !(1..=MAX_HOSTS).contains(&hosts) => {
                Err(ConfigError::Hosts(hosts))
            }
            Self { dynamic_size: size, .. } if !(least..=MAX_DYNAMIC_SIZE).contains(&size) => {
                Err(ConfigError::DynamicSize { size, least })
            }
            Self { reset_log2: Some(log2), .. } if log2 > STEALTH_BITS => {
                Err(ConfigError::ResetLog2(log2))
            }
            _ => Ok(()),
        }
    }
}

/// An attached host. Every frame number is relative to its range, so it cannot name another's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HostId(usize);

impl HostId {
    /// Which of the device's ranges the host has.
    pub const fn index(self) -> usize {
        self.0
    }
}

/// Why a request changed nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    /// The page needs a larger entry and there is no room.
    #[error("the dynamic area is full")]
    Full,
    /// The frame is not the host's.
    #[error("frame {:#x} is outside the host's range", .0.0)]
    OutOfRange(Pfn),
}

/// A page's versions after an UPDATE or a REKEY.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Update {
    /// The versions now.
    pub versions: PageVersions,
    /// The page has a new base. This is the device's UV_UPDATE: the engine must re-encrypt it.
    pub reset: bool,
}

/// The versions of every host's pages.
pub struct Store {
    config: Config,
    hosts: Vec<Option<Partition>>,
    dynamic: DynamicArea,
    bases: StdRng,
    chance: Xoshiro256PlusPlus,
}

impl Store {
    /// An empty store. It takes memory only as pages are touched.
    pub fn new(config: Config) -> Result<Self, ConfigError> {
        config.check()?;
        Ok(Self {
            config,
            hosts: (0..config.hosts).map(|_| None).collect(),
            dynamic: DynamicArea::new(config.dynamic_size)?,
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

    /// Forgets a host's pages and frees their space. The `HostId` must not be used again.
    pub fn detach(&mut self, host: HostId) {
        while let Some(&pfn) = self.partition(host).upgraded.first() {
            self.flatten(host, pfn);
        }
        self.hosts[host.0] = None;
    }

    /// A host's pages and requests so far.
    pub fn counters(&self, host: HostId) -> &Counters {
        &self.partition(host).counters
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

    /// READ: a page's versions.
    pub fn read(&mut self, host: HostId, pfn: Pfn) -> Result<PageVersions, Refusal> {
        let (_, versions) = self.load(host, pfn)?;
        self.partition_mut(host).counters.reads += 1;
        Ok(versions)
    }

    /// UPDATE: gives a line a version that it has not had.
    pub fn update(&mut self, host: HostId, line: LineAddr) -> Result<Update, Refusal> {
        let pfn = line.pfn();
        let (flat, mut versions) = self.load(host, pfn)?;
        let leads = versions.leads(line.index());
        versions.increment(line.index());

        let growth = versions.format().dynamic_bytes() - flat.format.dynamic_bytes();
        if growth > 0 && self.counters(host).used_bytes() + growth > self.limit(host) {
            self.partition_mut(host).counters.rejected += 1;
            return Err(Refusal::Full);
        }
        self.partition_mut(host).counters.updates += 1;

        if leads && self.draw_reset() {
            self.partition_mut(host).counters.stealth_resets += 1;
            return Ok(Update { versions: self.flatten(host, pfn), reset: true });
        }
        self.save(host, pfn, flat, &versions);
        Ok(Update { versions, reset: false })
    }

    /// Counts the OS's UV_UPDATE. The upper version is the engine's to raise.
    pub fn count_uv_update(&mut self, host: HostId, pfn: Pfn) -> Result<(), Refusal> {
        check_range(pfn)?;
        self.partition_mut(host).counters.uv_updates += 1;
        Ok(())
    }

    /// RESET: makes a page flat under a new base. A page that was never touched stays so.
    pub fn reset(&mut self, host: HostId, pfn: Pfn) -> Result<(), Refusal> {
        check_range(pfn)?;
        self.flatten(host, pfn);
        self.partition_mut(host).counters.resets += 1;
        Ok(())
    }

    /// REKEY: a stealth reset on demand.
    pub fn rekey(&mut self, host: HostId, pfn: Pfn) -> Result<Update, Refusal> {
        self.load(host, pfn)?;
        self.partition_mut(host).counters.rekeys += 1;
        Ok(Update { versions: self.flatten(host, pfn), reset: true })
    }

    /// A host's uneven and full pages from `first` upward.
    pub fn upgraded(&self, host: HostId, first: Pfn) -> impl Iterator<Item = UpgradedPage> {
        let partition = self.partition(host);
        let age = |then: u64| (partition.counters.updates - then).try_into().unwrap_or(u32::MAX);
        partition.upgraded.range(first..).filter_map(move |&pfn| {
            let flat = partition.flat.get(pfn)?;
            let owner = self.dynamic.owner(flat.format, flat.slot());
            Some(UpgradedPage {
                pfn,
                format: flat.format,
                upgrade_age: age(owner.upgraded_at),
                update_age: age(owner.updated_at),
            })
        })
    }

    fn partition(&self, host: HostId) -> &Partition {
        self.hosts[host.0].as_ref().expect("a HostId is not used after detach")
    }

    fn partition_mut(&mut self, host: HostId) -> &mut Partition {
        self.hosts[host.0].as_mut().expect("a HostId is not used after detach")
    }

    fn draw_reset(&mut self) -> bool {
        self.config.reset_log2.is_some_and(|log2| self.chance.next_u64().trailing_zeros() >= log2)
    }

    fn fresh_page(&mut self) -> PageVersions {
        PageVersions::flat(StealthVersion::new(self.bases.next_u32()))
    }

    /// A page's entry. Its first touch draws its base.
    fn load(&mut self, host: HostId, pfn: Pfn) -> Result<(FlatEntry, PageVersions), Refusal> {
        check_range(pfn)?;
        if let Some(flat) = self.partition(host).flat.get(pfn) {
            let versions = PageVersions::join(flat, self.dynamic.entry(flat.format, flat.slot()));
            return Ok((flat, versions.expect("a slot has its format's size")));
        }
        let versions = self.fresh_page();
        let (flat, _) = versions.split(0);
        let partition = self.partition_mut(host);
        partition.flat.set(pfn, flat);
        partition.counters.flat += 1;
        Ok((flat, versions))
    }

    fn flatten(&mut self, host: HostId, pfn: Pfn) -> PageVersions {
        let versions = self.fresh_page();
        if let Some(flat) = self.partition(host).flat.get(pfn) {
            self.save(host, pfn, flat, &versions);
        }
        versions
    }

    /// Replaces a page's entry, and moves it between the lists if its format changed.
    fn save(&mut self, host: HostId, pfn: Pfn, old: FlatEntry, versions: &PageVersions) {
        let (format, now) = (versions.format(), self.counters(host).updates);
        let mut slot = old.slot();
        if format != old.format {
            let mut owner = Owner { host, pfn, upgraded_at: now, updated_at: now };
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
        self.partition_mut(host).flat.set(pfn, flat);
        if format != Format::Flat {
            self.dynamic.entry_mut(format, slot).copy_from_slice(entry);
            self.dynamic.owner_mut(format, slot).updated_at = now;
        }
    }

    fn release(&mut self, format: Format, slot: u64) {
        if let Some(moved) = self.dynamic.free(format, slot) {
            let array = &mut self.partition_mut(moved.host).flat;
            let entry = array.get(moved.pfn).expect("a slot's owner was touched");
            array.set(moved.pfn, entry.moved_to(slot));
        }
    }
}

fn check_range(pfn: Pfn) -> Result<(), Refusal> {
    if pfn.0 < HOST_PAGES { Ok(()) } else { Err(Refusal::OutOfRange(pfn)) }
}
