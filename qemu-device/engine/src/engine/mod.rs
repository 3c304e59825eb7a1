//! The engine as the emulator sees it: accesses, and a run's start and end.

mod doorbell;
mod figures;
mod flushes;

use std::io::Write;
use std::ops::DerefMut;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use toleo_abi::{LineAddr, Pfn};
use toleo_link::Exchange;

use crate::instruments::attacker::Attacker;
use crate::instruments::census::UserFrames;
use crate::instruments::journal::Journal;
use crate::llc::Llc;
use crate::lock::Lock;
use crate::probes::Probes;
use crate::protection::{Fill, Protection};
use crate::{
    Access, Cpu, Dram, Flush, GuestRam, Injection, MemoryMap, Place, Step, Stop, Tier, Tiers,
};

/// The doorbell's address while its BAR is disabled.
const NO_DOORBELL: u64 = u64::MAX;

/// The machine's sizes.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Geometry {
    /// Bytes of RAM: a multiple of the page size, up to 128 GiB.
    pub memory: u64,
    /// CPUs.
    pub cpus: usize,
    /// Bytes of LLC: a multiple of [`LLC_SET_SIZE`](crate::LLC_SET_SIZE).
    pub llc: u64,
}

/// All that a miss may change.
#[derive(Default)]
struct Core {
    map: MemoryMap,
    protection: Option<Protection>,
    started: bool,
    clock: u64,
    accesses: u64,
    fills: Tiers<u64>,
    user_fills: u64,
    write_backs: Tiers<u64>,
    /// Protection has its own, since it must keep its steps in the device's order.
    unprotected_probes: Probes,
    instructions: u64,
    in_region: bool,
    stopped: Option<Stop>,
}

/// A memory-protection engine, shared by all CPUs.
///
/// After a method has returned a [`Stop`], every later miss returns it too.
pub struct Engine {
    llc: Llc,
    map: MemoryMap,
    users: UserFrames,
    doorbell: AtomicU64,
    core: Lock<Core>,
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
            core: Lock::new(Core { map, protection, ..Core::default() }),
        }
    }

    /// The memory that the engine watches.
    pub const fn map(&self) -> MemoryMap {
        self.map
    }

    #[inline]
    fn lock(&self) -> impl DerefMut<Target = Core> {
        self.core.lock()
    }

    #[inline]
    fn run<T>(&self, step: impl FnOnce(&mut Core) -> Result<T, Stop>) -> Result<T, Stop> {
        let mut core = self.lock();
        if let Some(stop) = &core.stopped {
            return Err(stop.clone());
        }
        step(&mut core).inspect_err(|stop| core.stopped = Some(stop.clone()))
    }

    /// Sets an attacker on this engine's own DRAM file or link.
    pub fn inject(&self, injection: Injection) {
        self.inject_in(injection, None);
    }

    /// The same, aimed at a line of one tier. A swap then takes its second line from the other.
    pub fn inject_in(&self, injection: Injection, aim: Option<Tier>) {
        if let Some(protection) = &mut self.lock().protection {
            protection.probes.intruder = Some(Box::new(Attacker::new(injection, aim)));
        }
    }

    /// Writes the run's [`Step`]s to `sink`, from now until the last report.
    pub fn keep_journal(&self, sink: Box<dyn Write + Send>) {
        self.lock().probes().observer = Some(Box::new(Journal::new(sink)));
    }

    /// Says that a program's address leads to this physical one.
    #[inline]
    pub fn reached_by_program(&self, address: u64) {
        self.users.set(Pfn::containing(address), true);
    }

    /// Whether the emulator's RAM is the file that the engine was given, as far as a boot shows.
    pub fn sees_ram(&self) -> bool {
        self.lock().protection.as_ref().is_none_or(Protection::has_content)
    }

    /// Encrypts what RAM holds so far. The CPUs must be stopped, and report every access after it.
    pub fn start(&self) -> Result<(), Stop> {
        self.run(|core| {
            core.started = true;
            core.protection.as_mut().map_or(Ok(()), Protection::seal_existing)
        })
    }

    /// The quickest way to record an access that has just happened: to a line that is where it was.
    /// If this is false, call [`Self::access`].
    #[inline(always)]
    pub fn touch(&self, cpu: &Cpu, place: Place, store: bool) -> bool {
        self.llc.hit(cpu, place, store)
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
        self.run(|core| {
            core.accesses += cpu.sync(&mut core.clock);
            if let Some(place) = self.llc.find(line).filter(|&it| self.llc.hit(cpu, it, store)) {
                return Ok(Some(place));
            }
            core.user_fills += u64::from(self.users.has(line.pfn()));
            if let Some(protection) = &mut core.protection {
                protection.prefetch_fill(line, store);
            }
            let (place, victim) = self.llc.choose(line);
            if let (Some(protection), Some(victim)) = (&mut core.protection, victim) {
                protection.prefetch_write_back(victim);
            }
            let fill = core.fill(address, access)?;
            if fill == Fill::Uncached {
                return Ok(None);
            }
            let victim = self.llc.insert(cpu, place, store || fill == Fill::Changed);
            core.accesses += cpu.sync(&mut core.clock);
            victim.map_or(Ok(()), |victim| core.write_back(victim)).map(|()| Some(place))
        })
    }

    /// Lets `elapsed` of guest time pass: retries held write-backs, and reads the device's counters.
    pub fn tick(&self, elapsed: Duration) -> Result<(), Stop> {
        self.run(|core| core.tick(elapsed))
    }

    /// Writes back the LLC, then verifies and decrypts the whole DRAM file and compares it with RAM.
    pub fn verify(&self) -> Result<Option<crate::Verification>, Stop> {
        self.run(|core| {
            self.write_back_all(core, Flush::Evict)?;
            core.protection.as_mut().map(Protection::verify).transpose()
        })
    }
}

impl Core {
    #[inline(always)]
    fn fill(&mut self, address: u64, access: Access) -> Result<Fill, Stop> {
        self.fills[self.map.tier(Pfn::containing(address))] += 1;
        let Some(protection) = &mut self.protection else {
            self.unprotected_probes.step(Step::Fill(LineAddr::containing(address)));
            return Ok(Fill::Clean);
        };
        protection.fill(address, access)
    }

    #[inline(always)]
    fn write_back(&mut self, line: LineAddr) -> Result<(), Stop> {
        self.write_backs[self.map.tier(line.pfn())] += 1;
        let Some(protection) = &mut self.protection else {
            self.unprotected_probes.step(Step::WriteBack(line));
            return Ok(());
        };
        protection.write_back(line)
    }

    fn tick(&mut self, elapsed: Duration) -> Result<(), Stop> {
        self.protection.as_mut().map_or(Ok(()), |protection| protection.tick(elapsed))
    }

    fn probes(&mut self) -> &mut Probes {
        self.protection.as_mut().map_or(&mut self.unprotected_probes, |it| &mut it.probes)
    }
}
