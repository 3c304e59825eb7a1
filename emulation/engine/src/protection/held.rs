//! Write-backs that a full device rejected: their order, and how long they have waited.

use std::sync::Arc;
use std::time::{Duration, Instant};

use lru::LruCache;
use toleo_abi::Pfn;

use crate::lock::Lock;
use crate::{EngineCounters, Stop};

/// Guest time that held write-backs may wait with no space freed.
const PATIENCE: Duration = Duration::from_secs(10);

/// Over all shards.
#[derive(Default)]
struct Tally {
    lines: u64,
    peak: u64,
    longest: Duration,
    starved_for: Duration,
}

pub(super) struct Held {
    /// The pages with held lines, and when each first had one.
    pages: LruCache<Pfn, Instant>,
    tally: Arc<Lock<Tally>>,
}

impl Default for Held {
    fn default() -> Self {
        Self { pages: LruCache::unbounded(), tally: Arc::new(Lock::new(Tally::default())) }
    }
}

impl Held {
    /// For another shard.
    pub(super) fn sibling(&self) -> Self {
        Self { tally: self.tally.clone(), ..Self::default() }
    }

    pub(super) fn add(&mut self, pfn: Pfn) {
        if !self.pages.contains(&pfn) {
            self.pages.push(pfn, Instant::now());
        }
        let mut tally = self.tally.lock();
        tally.lines += 1;
        tally.peak = tally.peak.max(tally.lines);
    }

    pub(super) fn release(&mut self, pfn: Pfn, lines: u32, page_is_clear: bool) {
        let mut tally = self.tally.lock();
        tally.lines -= u64::from(lines);
        if let Some(since) = page_is_clear.then(|| self.pages.pop(&pfn)).flatten() {
            tally.longest = tally.longest.max(since.elapsed());
        }
        if tally.lines == 0 {
            tally.starved_for = Duration::ZERO;
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.pages.is_empty()
    }

    pub(super) fn oldest(&self) -> impl Iterator<Item = Pfn> {
        self.pages.iter().rev().map(|(&pfn, _)| pfn)
    }

    pub(super) fn space_was_freed(&mut self) {
        self.tally.lock().starved_for = Duration::ZERO;
    }

    pub(super) fn wait(&mut self, elapsed: Duration) -> Result<(), Stop> {
        let mut tally = self.tally.lock();
        if tally.lines > 0 {
            tally.starved_for += elapsed;
        }
        if tally.starved_for < PATIENCE {
            Ok(())
        } else {
            Err(Stop::DeviceFull { held: tally.lines })
        }
    }

    pub(super) fn report(&self, counters: &mut EngineCounters) {
        let waiting = self.pages.peek_lru().map_or(Duration::ZERO, |(_, since)| since.elapsed());
        let tally = self.tally.lock();
        counters.held = tally.lines;
        counters.held_peak = tally.peak;
        counters.held_longest_us = tally.longest.max(waiting).as_micros() as u64;
    }
}
