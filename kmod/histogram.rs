// SPDX-License-Identifier: GPL-2.0

//! How long something has taken each time, in powers of two.

use kernel::{
    fmt,
    sync::atomic::{Atomic, Relaxed},
};

/// The last bucket has all that took 2^23 microseconds or more.
const BUCKETS: usize = 25;

pub(crate) struct Histogram([Atomic<u64>; BUCKETS]);

impl Histogram {
    pub(crate) const fn new() -> Self {
        Self([const { Atomic::new(0) }; BUCKETS])
    }

    pub(crate) fn add(&self, ns: u64) {
        let bucket = (ns / 1000)
            .checked_ilog2()
            .map_or(0, |log| log as usize + 1);
        self.0[bucket.min(BUCKETS - 1)].add(1, Relaxed);
    }

    /// One line for each bucket, with its least time.
    pub(crate) fn show(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "from_us count")?;
        for (bucket, count) in self.0.iter().enumerate() {
            writeln!(out, "{} {}", (1_u32 << bucket) / 2, count.load(Relaxed))?;
        }
        Ok(())
    }
}
