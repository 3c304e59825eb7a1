//! The engine's figures: as they stand, at a mark, and at the end.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::shard::Shard;
use super::{Engine, Shards, tick};
use crate::instruments::census;
use crate::protection::Protection;
use crate::{Report, Step, Stop};

impl Engine {
    /// The figures so far. The device's are those of the last [`Self::tick`].
    pub fn report(&self) -> Report {
        self.add_up(&self.lock_all())
    }

    /// Tells the journal how many instructions the CPUs have run in all.
    pub fn count_instructions(&self, total: u64) {
        self.journal_instructions(&mut self.shards[0].lock(), total);
    }

    pub(super) fn journal_instructions(&self, only: &mut Shard, total: u64) {
        let before = self.instructions.load(Relaxed);
        self.instructions.store(total.max(before), Relaxed);
        only.probes().step(Step::Instructions(total.saturating_sub(before)));
    }

    /// Begins or ends the region of interest, and returns the figures at that moment. A mark that
    /// repeats the last one is ignored.
    pub fn mark(&self, begin: bool) -> Result<Option<Report>, Stop> {
        self.run_all(|shards| {
            if self.in_region.swap(begin, Relaxed) == begin {
                return Ok(None);
            }
            tick(shards, Duration::ZERO)?;
            shards[0].probes().step(if begin { Step::Begin } else { Step::End });
            Ok(Some(if begin { self.add_up(shards) } else { self.with_census(shards) }))
        })
    }

    /// Ends the run with its figures, unless write-backs are still held.
    pub fn conclude(&self) -> Result<Option<Report>, Stop> {
        self.run_all(|shards| {
            tick(shards, Duration::ZERO)?;
            Ok((self.add_up(shards).engine.held == 0).then(|| self.close(shards)))
        })
    }

    /// Ends the run in any state. The device's figures are read once more if it can still answer.
    pub fn last_report(&self) -> Report {
        let mut shards = self.lock_all();
        let read = match self.stopped.get() {
            Some(Stop::DeviceLost(_) | Stop::LinkViolation) => Ok(()),
            Some(_) => shards[0].protect(Protection::read_counters_last),
            None => tick(&mut shards, Duration::ZERO),
        };
        // After a failure the counters of the last tick stand.
        if let Err(stop) = read {
            self.stopped.get_or_init(|| stop);
        }
        self.close(&mut shards)
    }

    /// The journal ends where the figures are taken, though the guest may run a little longer.
    fn close(&self, shards: &mut Shards<'_>) -> Report {
        shards[0].probes().observer = None;
        self.with_census(shards)
    }

    fn with_census(&self, shards: &Shards<'_>) -> Report {
        let pages = shards.iter().map(|shard| shard.protection.as_ref()?.touched_pages());
        let census = pages.collect::<Option<Vec<_>>>();
        let take =
            |pages: Vec<_>| census::take(pages.into_iter().flatten(), self.map.end(), &self.users);
        Report { census: census.map(take), ..self.add_up(shards) }
    }

    fn add_up(&self, shards: &Shards<'_>) -> Report {
        let mut sum = shards[0].report();
        shards[1..].iter().for_each(|shard| sum.add_shard(&shard.report()));
        sum.engine.violations =
            matches!(self.stopped.get(), Some(Stop::Violation { .. } | Stop::LinkViolation)).into();
        sum
    }
}
