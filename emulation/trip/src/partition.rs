//! What the store keeps for one host.

use std::collections::BTreeMap;
use std::io;

use toleo_abi::{Format, Pfn, set_bits};
use toleo_counters::Counters;

use crate::flat::FlatArray;

pub(crate) struct Partition {
    pub(crate) flat: FlatArray,
    /// For each run of 64 frames that has one, a bit for each uneven or full page.
    upgraded: BTreeMap<u64, u64>,
    pub(crate) counters: Counters,
    /// The part of `counters` that is for the frames from `pool_start` upward.
    pub(crate) pool: Counters,
    pub(crate) pool_start: Pfn,
    /// The same if that pool is the shared one, whose entries are not in `flat`.
    pub(crate) shared_start: Pfn,
}

impl Partition {
    pub(crate) fn new() -> io::Result<Self> {
        Ok(Self {
            flat: FlatArray::new()?,
            upgraded: BTreeMap::new(),
            counters: Counters::default(),
            pool: Counters::default(),
            pool_start: Pfn(u64::MAX),
            shared_start: Pfn(u64::MAX),
        })
    }

    pub(crate) fn is_untouched(&self) -> bool {
        self.counters.flat + self.counters.uneven + self.counters.full == 0
    }

    /// Counts something that happened to a page.
    #[inline]
    pub(crate) fn count(&mut self, pfn: Pfn, change: impl Fn(&mut Counters)) {
        change(&mut self.counters);
        if pfn >= self.pool_start {
            change(&mut self.pool);
        }
    }

    /// Accounts for a page that changes its format.
    pub(crate) fn reformat(&mut self, pfn: Pfn, from: Format, to: Format) {
        self.count(pfn, |counters| {
            *counters.pages(from) -= 1;
            *counters.pages(to) += 1;
            counters.peak_uneven = counters.peak_uneven.max(counters.uneven);
            counters.peak_full = counters.peak_full.max(counters.full);
            counters.peak_bytes = counters.peak_bytes.max(counters.used_bytes());
        });
        let run = self.upgraded.entry(pfn.0 / 64).or_default();
        *run = *run & !(1 << (pfn.0 % 64)) | u64::from(to != Format::Flat) << (pfn.0 % 64);
        if *run == 0 {
            self.upgraded.remove(&(pfn.0 / 64));
        }
    }

    /// The uneven and full pages from `first` upward.
    pub(crate) fn upgraded_from(&self, first: Pfn) -> impl Iterator<Item = Pfn> {
        let pages =
            |(&run, &bits): (&u64, &u64)| set_bits(bits).map(move |i| Pfn(run * 64 + i as u64));
        self.upgraded.range(first.0 / 64..).flat_map(pages).filter(move |&pfn| pfn >= first)
    }
}
