//! One shard of the engine: all that a miss in its frames may change.

use toleo_abi::{LineAddr, Pfn};

use crate::probes::Probes;
use crate::protection::{Fill, Protection};
use crate::{Access, MemoryMap, Report, Step, Stop, Tier, TierFigures, Tiers};

#[derive(Default)]
pub(super) struct Shard {
    map: MemoryMap,
    pub(super) protection: Option<Protection>,
    pub(super) clock: u64,
    pub(super) accesses: u64,
    fills: Tiers<u64>,
    pub(super) user_fills: u64,
    write_backs: Tiers<u64>,
    /// Protection has its own, since it must keep its steps in the device's order.
    unprotected_probes: Probes,
}

impl Shard {
    pub(super) fn new(map: MemoryMap, protection: Option<Protection>) -> Self {
        Self { map, protection, ..Self::default() }
    }

    #[inline(always)]
    pub(super) fn fill(&mut self, address: u64, access: Access) -> Result<Fill, Stop> {
        self.fills[self.map.tier(Pfn::containing(address))] += 1;
        let Some(protection) = &mut self.protection else {
            self.unprotected_probes.step(Step::Fill(LineAddr::containing(address)));
            return Ok(Fill::Clean);
        };
        protection.fill(address, access)
    }

    #[inline(always)]
    pub(super) fn write_back(&mut self, line: LineAddr) -> Result<(), Stop> {
        self.write_backs[self.map.tier(line.pfn())] += 1;
        let Some(protection) = &mut self.protection else {
            self.unprotected_probes.step(Step::WriteBack(line));
            return Ok(());
        };
        protection.write_back(line)
    }

    /// Takes a step that means nothing without protection.
    pub(super) fn protect(
        &mut self,
        step: impl FnOnce(&mut Protection) -> Result<(), Stop>,
    ) -> Result<(), Stop> {
        self.protection.as_mut().map_or(Ok(()), step)
    }

    pub(super) fn probes(&mut self) -> &mut Probes {
        self.protection.as_mut().map_or(&mut self.unprotected_probes, |it| &mut it.probes)
    }

    pub(super) fn report(&self) -> Report {
        let mut report = self.protection.as_ref().map(Protection::report).unwrap_or_default();
        report.engine.accesses = self.accesses;
        report.engine.fills = self.fills.local + self.fills.pool;
        report.engine.user_fills = self.user_fills;
        report.engine.write_backs = self.write_backs.local + self.write_backs.pool;
        let pool = self.map.pool().unwrap_or_default();
        for (tier, address, bytes) in
            [(Tier::Local, 0, self.map.size()), (Tier::Pool, pool.start, self.map.pool_size())]
        {
            let (fills, write_backs) = (self.fills[tier], self.write_backs[tier]);
            report.tiers[tier] =
                TierFigures { address, bytes, fills, write_backs, ..report.tiers[tier] };
        }
        report
    }
}
