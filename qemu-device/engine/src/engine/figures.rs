//! The engine's figures: as they stand, at a mark, and at the end.

use std::time::Duration;

use super::{Core, Engine};
use crate::instruments::census;
use crate::protection::Protection;
use crate::{Report, Step, Stop, Tier, TierFigures};

impl Engine {
    /// The figures so far. The device's are those of the last [`Self::tick`].
    pub fn report(&self) -> Report {
        self.lock().report()
    }

    /// Tells the journal how many instructions the CPUs have run in all.
    pub fn count_instructions(&self, total: u64) {
        let mut core = self.lock();
        let more = total.saturating_sub(core.instructions);
        core.instructions += more;
        core.probes().step(Step::Instructions(more));
    }

    /// Begins or ends the region of interest, and returns the figures at that moment. A mark that
    /// repeats the last one is ignored.
    pub fn mark(&self, begin: bool) -> Result<Option<Report>, Stop> {
        self.run(|core| {
            if std::mem::replace(&mut core.in_region, begin) == begin {
                return Ok(None);
            }
            core.tick(Duration::ZERO)?;
            core.probes().step(if begin { Step::Begin } else { Step::End });
            Ok(Some(if begin { core.report() } else { self.with_census(core) }))
        })
    }

    /// Ends the run with its figures, unless write-backs are still held.
    pub fn conclude(&self) -> Result<Option<Report>, Stop> {
        self.run(|core| {
            core.tick(Duration::ZERO)?;
            Ok((core.report().engine.held == 0).then(|| self.close(core)))
        })
    }

    /// Ends the run in any state. The device's figures are read once more if it can still answer.
    pub fn last_report(&self) -> Report {
        let mut core = self.lock();
        let read = match (core.stopped.clone(), &mut core.protection) {
            (Some(Stop::DeviceLost(_) | Stop::LinkViolation), _) | (_, None) => Ok(()),
            (Some(_), Some(protection)) => protection.read_counters_last(),
            (None, Some(_)) => core.tick(Duration::ZERO),
        };
        // After a failure the counters of the last tick stand.
        if let Err(stop) = read {
            core.stopped.get_or_insert(stop);
        }
        self.close(&mut core)
    }

    /// The journal ends where the figures are taken, though the guest may run a little longer.
    fn close(&self, core: &mut Core) -> Report {
        core.probes().observer = None;
        self.with_census(core)
    }

    fn with_census(&self, core: &Core) -> Report {
        let pages = core.protection.as_ref().and_then(Protection::touched_pages);
        let census = pages.map(|pages| census::take(pages, self.map.end(), &self.users));
        Report { census, ..core.report() }
    }
}

impl Core {
    fn report(&self) -> Report {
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
        report.engine.violations =
            matches!(self.stopped, Some(Stop::Violation { .. } | Stop::LinkViolation)).into();
        report
    }
}
