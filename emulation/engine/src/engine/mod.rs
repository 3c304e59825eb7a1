//! The engine as the emulator sees it: accesses, and a run's start and end.

mod blocks;
mod cores;
mod doorbell;
mod figures;
mod flushes;
mod post_mortem;
mod shard;

use std::io::Write;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread::{self, ThreadId};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use spin::mutex::SpinMutexGuard;
use toleo_abi::{LINES_PER_PAGE, LineAddr, Pfn};
use toleo_caches::{MAC_CACHE_PER_CPU, MACS_PER_BLOCK};
use toleo_link::Exchange;

use self::shard::Shard;
use crate::instruments::attacker::Attacker;
use crate::instruments::census::UserFrames;
use crate::instruments::journal::Journal;
use crate::llc::Llc;
use crate::lock::Lock;
use crate::protection::{Fill, Protection};
use crate::{
    Access, Cpu, Dram, Flush, GuestRam, Help, Injection, LLC_SET_SIZE, MemoryMap, Place, Stop,
    Tier, Verification,
};

const MAX_SHARDS: usize = 16;
/// The doorbell's address while its BAR is disabled.
const NO_DOORBELL: u64 = u64::MAX;

/// The machine's sizes.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Geometry {
    /// Bytes of RAM: a multiple of the page size, up to 128 GiB.
    pub memory: u64,
    /// CPUs.
    pub cpus: usize,
    /// Bytes of LLC: a multiple of [`LLC_SET_SIZE`].
    pub llc: u64,
}

impl Geometry {
    /// The most shards that can take the frames in turn, and share no set of the LLC or MAC cache.
    fn shards(self) -> usize {
        let pages_across = |bytes: usize, sets_for_a_page: usize| {
            1 << (bytes / LLC_SET_SIZE as usize)
                .trailing_zeros()
                .saturating_sub(sets_for_a_page.ilog2())
        };
        let macs = pages_across(self.cpus * MAC_CACHE_PER_CPU, LINES_PER_PAGE / MACS_PER_BLOCK);
        MAX_SHARDS.min(macs).min(pages_across(self.llc as usize, LINES_PER_PAGE))
    }
}

/// Every shard, locked. The first speaks for the whole engine.
type Shards<'a> = [SpinMutexGuard<'a, Shard>];

/// A memory-protection engine, shared by all CPUs.
///
/// After a method has returned a [`Stop`], every later miss returns it too.
pub struct Engine {
    llc: Llc,
    map: MemoryMap,
    users: UserFrames,
    doorbell: AtomicU64,
    /// A power of two of them, which take the frames in turn.
    shards: Box<[Lock<Shard>]>,
    started: AtomicBool,
    stopped: OnceLock<Stop>,
    /// The thread that met that stop, if a step did.
    stopped_by: OnceLock<ThreadId>,
    /// These two change only under the first shard's lock.
    instructions: AtomicU64,
    in_region: AtomicBool,
}

impl Engine {
    /// An engine that models the LLC and protects nothing.
    pub fn unprotected(geometry: Geometry) -> Self {
        Self::unprotected_over(geometry, MemoryMap::new(geometry.memory))
    }

    /// The same for a machine that may have a pool.
    pub fn unprotected_over(geometry: Geometry, map: MemoryMap) -> Self {
        Self::with(geometry, map, None)
    }

    /// An engine with new keys, which protects `ram` from [`Self::start`] on.
    pub fn new(geometry: Geometry, ram: GuestRam, dram: Dram, device: Box<dyn Exchange>) -> Self {
        Self::with(geometry, ram.map, Some(Protection::new(geometry.cpus, ram, dram, device)))
    }

    fn with(geometry: Geometry, map: MemoryMap, protection: Option<Protection>) -> Self {
        Self {
            llc: Llc::new(geometry.llc, map.end(), geometry.cpus > 1),
            users: UserFrames::new(map.end()),
            map,
            doorbell: AtomicU64::new(NO_DOORBELL),
            shards: Box::new([Lock::new(Shard::new(map, protection))]),
            started: AtomicBool::new(false),
            stopped: OnceLock::new(),
            stopped_by: OnceLock::new(),
            instructions: AtomicU64::new(0),
            in_region: AtomicBool::new(false),
        }
    }

    /// Splits the one lock on misses, so that several CPUs can miss at once. Call it once, before
    /// the first access. It does nothing for one CPU, or with a journal or an attacker, which need
    /// all steps in one order and cannot be attached after it.
    pub fn shard(&mut self, geometry: Geometry) {
        let (mut only, count) = (self.only_shard(), geometry.shards());
        if geometry.cpus == 1 || count == 1 || only.probes().has_any() {
            return;
        }
        let mut parts = only.protection.take().map(|whole| whole.split(geometry.cpus, count));
        drop(only);
        let shard = |_| Lock::new(Shard::new(self.map, parts.as_mut().and_then(Iterator::next)));
        self.shards = (0..count).map(shard).collect();
    }

    /// Lets a second thread encrypt and talk to the device. It does nothing for an engine with shards.
    #[doc(hidden)]
    pub fn take_help(&self, when: Help) {
        if let [only] = &*self.shards {
            only.lock().protection.iter_mut().for_each(|it| it.helper.when = when);
        }
    }

    /// The memory that the engine watches.
    pub const fn map(&self) -> MemoryMap {
        self.map
    }

    fn only_shard(&self) -> SpinMutexGuard<'_, Shard> {
        assert_eq!(self.shards.len(), 1, "the engine has been sharded");
        self.shards[0].lock()
    }

    /// Always in their order, and never by the holder of one.
    fn lock_all(&self) -> Vec<SpinMutexGuard<'_, Shard>> {
        self.shards.iter().map(Lock::lock).collect()
    }

    #[inline]
    fn shard_of(&self, pfn: Pfn) -> usize {
        pfn.0 as usize & (self.shards.len() - 1)
    }

    /// The caller holds a lock, so a shard that has failed is never used again.
    #[inline(always)]
    fn unless_stopped<T>(&self, step: impl FnOnce() -> Result<T, Stop>) -> Result<T, Stop> {
        if let Some(stop) = self.stopped.get() {
            return Err(stop.clone());
        }
        step().map_err(|stop| self.stop(stop))
    }

    #[cold]
    fn stop(&self, stop: Stop) -> Stop {
        let first = || {
            self.stopped_by.get_or_init(|| thread::current().id());
            stop
        };
        self.stopped.get_or_init(first).clone()
    }

    #[inline(always)]
    fn run<T>(
        &self,
        pfn: Pfn,
        step: impl FnOnce(&mut Shard) -> Result<T, Stop>,
    ) -> Result<T, Stop> {
        let mut shard = self.shards[self.shard_of(pfn)].lock();
        self.unless_stopped(|| step(&mut shard))
    }

    fn run_all<T>(&self, step: impl FnOnce(&mut Shards<'_>) -> Result<T, Stop>) -> Result<T, Stop> {
        let mut shards = self.lock_all();
        self.unless_stopped(|| step(&mut shards))
    }

    /// Sets an attacker on this engine's own DRAM file or link.
    pub fn inject(&self, injection: Injection) {
        self.inject_in(injection, None);
    }

    /// The same, aimed at a line of one tier. A swap then takes its second line from the other.
    pub fn inject_in(&self, injection: Injection, aim: Option<Tier>) {
        if let Some(protection) = &mut self.only_shard().protection {
            protection.probes.intruder = Some(Box::new(Attacker::new(injection, aim)));
        }
    }

    /// Writes the run's steps to `sink`, from now until the last report.
    pub fn keep_journal(&self, sink: Box<dyn Write + Send>) {
        self.only_shard().probes().observer = Some(Box::new(Journal::new(sink)));
    }

    /// Says that a program's address leads to this physical one.
    #[inline]
    pub fn reached_by_program(&self, address: u64) {
        self.users.set(Pfn::containing(address), true);
    }

    /// Whether the emulator's RAM is the file that the engine was given, as far as a boot shows.
    pub fn sees_ram(&self) -> bool {
        self.lock_all().iter().any(|it| it.protection.as_ref().is_none_or(Protection::has_content))
    }

    /// Encrypts what RAM holds so far. The CPUs must be stopped, and report every access after it.
    pub fn start(&self) -> Result<(), Stop> {
        self.run_all(|shards| {
            self.started.store(true, Relaxed);
            each(shards, Protection::seal_existing)
        })
    }

    /// Whether [`Self::start`] has been called.
    pub fn has_started(&self) -> bool {
        self.started.load(Relaxed)
    }

    /// The quickest way to record an access that has just happened: to a line that is where it was.
    /// If this is false, call [`Self::access`].
    #[inline(always)]
    pub fn touch(&self, cpu: &Cpu, place: Place, store: bool) -> bool {
        self.llc.hit(cpu, place, store)
    }

    /// The same in a machine with one CPU.
    #[inline(always)]
    pub fn touch_alone(&self, cpu: &Cpu, place: Place, store: bool) -> bool {
        self.llc.hit_among(cpu, place, store, false)
    }

    /// Records an access that has just happened, and returns where its line is cached now. `hint` is
    /// where that line was. An address outside RAM is ignored.
    #[inline]
    pub fn access(
        &self,
        cpu: &Cpu,
        address: u64,
        access: Access,
        hint: Option<Place>,
    ) -> Result<Option<Place>, Stop> {
        let (line, store) = (LineAddr::containing(address), access.writes());
        let hits = |place: &Place| self.llc.hit(cpu, *place, store);
        match hint.filter(hits).or_else(|| self.llc.find(line).filter(hits)) {
            None => self.miss(cpu, address, access),
            found => Ok(found),
        }
    }

    /// As [`Self::access`], but under the lock, where the CPU's clock catches up with the others'.
    pub fn miss(&self, cpu: &Cpu, address: u64, access: Access) -> Result<Option<Place>, Stop> {
        if self.map.offset(address).is_none() {
            return Ok(None);
        }
        let (line, store) = (LineAddr::containing(address), access.writes());
        self.run(line.pfn(), |shard| {
            shard.accesses += cpu.sync(&mut shard.clock);
            if let Some(place) = self.llc.find(line).filter(|&it| self.llc.hit(cpu, it, store)) {
                return Ok(Some(place));
            }
            if cpu.instructions() > self.instructions.load(Relaxed) {
                self.journal_instructions(shard, cpu.instructions());
            }
            self.llc.expect(line);
            shard.user_fills += u64::from(self.users.has(line.pfn()));
            if let Some(protection) = &mut shard.protection {
                protection.prefetch_fill(line, store);
            }
            let (place, victim) = self.llc.choose(line);
            if let (Some(protection), Some(victim)) = (&mut shard.protection, victim) {
                protection.prefetch_write_back(victim);
            }
            let fill = shard.fill(address, access)?;
            if matches!(fill, Fill::Uncached | Fill::Reported) {
                cpu.has_loaded_freed.store(fill == Fill::Reported, Relaxed);
                return Ok(None);
            }
            let victim = self.llc.insert(cpu, place, store || fill == Fill::Changed);
            shard.accesses += cpu.sync(&mut shard.clock);
            victim.map_or(Ok(()), |victim| shard.write_back(victim)).map(|()| Some(place))
        })
    }

    /// Lets `elapsed` of guest time pass: retries held write-backs, and reads the device's counters.
    pub fn tick(&self, elapsed: Duration) -> Result<(), Stop> {
        self.run_all(|shards| tick(shards, elapsed))
    }

    /// Writes back the LLC, then verifies and decrypts the whole DRAM file and compares it with RAM.
    pub fn verify(&self) -> Result<Option<Verification>, Stop> {
        self.run_all(|shards| {
            self.write_back_all(shards, Flush::Evict)?;
            let mut result = Verification::default();
            each(shards, |protection| protection.verify(&mut result))?;
            Ok(shards[0].protection.is_some().then_some(result))
        })
    }
}

fn each(
    shards: &mut Shards<'_>,
    mut step: impl FnMut(&mut Protection) -> Result<(), Stop>,
) -> Result<(), Stop> {
    shards.iter_mut().try_for_each(|shard| shard.protect(&mut step))
}

fn tick(shards: &mut Shards<'_>, elapsed: Duration) -> Result<(), Stop> {
    each(shards, Protection::settle)?;
    each(&mut shards[1..], |it| if it.holds_any() { it.read_counters() } else { Ok(()) })?;
    shards[0].protect(|first| first.read_counters().and_then(|()| first.wait(elapsed)))
}
