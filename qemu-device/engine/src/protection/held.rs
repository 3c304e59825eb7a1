//! Write-backs that a full device rejected: their order, and how long they have waited.

use std::time::{Duration, Instant};

use lru::LruCache;
use toleo_abi::Pfn;

use crate::{EngineCounters, Stop};

/// Guest time that held write-backs may wait with no space freed.
const PATIENCE: Duration = Duration::from_secs(10);

pub(super) struct Held {
    /// The pages with held lines, and when each first had one.
    pages: LruCache<Pfn, Instant>,
    lines: u64,
    peak: u64,
    longest: Duration,
    starved_for: Duration,
}

impl Default for Held {
    fn default() -> Self {
        Self {
            pages: LruCache::unbounded(),
            lines: 0,
            peak: 0,
            longest: Duration::ZERO,
            starved_for: Duration::ZERO,
        }
    }
}

impl Held {
    pub(super) fn add(&mut self, pfn: Pfn) {
        if !self.pages.contains(&pfn) {
            self.pages.push(pfn, Instant::now());
        }
        self.lines += 1;
        self.peak = self.peak.max(self.lines);
    }

    pub(super) fn release(&mut self, pfn: Pfn, lines: u32, page_is_clear: bool) {
        self.lines -= u64::from(lines);
        if let Some(since) = page_is_clear.then(|| self.pages.pop(&pfn)).flatten() {
            self.longest = self.longest.max(since.elapsed());
        }
        if self.lines == 0 {
            self.starved_for = Duration::ZERO;
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.lines == 0
    }

    pub(super) fn oldest(&self) -> impl Iterator<Item = Pfn> {
        self.pages.iter().rev().map(|(&pfn, _)| pfn)
    }

    pub(super) fn space_was_freed(&mut self) {
        self.starved_for = Duration::ZERO;
    }

    pub(super) fn wait(&mut self, elapsed: Duration) -> Result<(), Stop> {
        if self.lines > 0 {
            self.starved_for += elapsed;
        }
        if self.starved_for < PATIENCE {
            Ok(())
        } else {
            Err(Stop::DeviceFull { held: self.lines })
        }
    }

    pub(super) fn report(&self, counters: &mut EngineCounters) {
        let waiting = self.pages.peek_lru().map_or(Duration::ZERO, |(_, since)| since.elapsed());
        counters.held = self.lines;
        counters.held_peak = self.peak;
        counters.held_longest_us = self.longest.max(waiting).as_micros() as u64;
    }
}
