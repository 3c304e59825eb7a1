//! The two tiers of memory, and each one's figures.

use std::ops::{Index, IndexMut};

use serde::{Deserialize, Serialize};

use crate::{ByFormat, Counters};

/// Where a page lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
pub enum Tier {
    /// The processor's own DRAM.
    Local,
    /// Memory behind CXL.
    Pool,
}

/// Something for each tier.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "schema", schemars(bound = "T: schemars::JsonSchema + Default + Serialize"))]
#[serde(default, bound(deserialize = "T: Default + Deserialize<'de>"))]
pub struct Tiers<T = TierFigures> {
    /// For local RAM.
    pub local: T,
    /// For the pool.
    pub pool: T,
}

impl<T> Index<Tier> for Tiers<T> {
    type Output = T;

    #[inline]
    fn index(&self, tier: Tier) -> &T {
        if tier == Tier::Pool { &self.pool } else { &self.local }
    }
}

impl<T> IndexMut<Tier> for Tiers<T> {
    #[inline]
    fn index_mut(&mut self, tier: Tier) -> &mut T {
        if tier == Tier::Pool { &mut self.pool } else { &mut self.local }
    }
}

/// One tier's part of a run's figures.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default)]
pub struct TierFigures {
    /// The physical address at which it starts.
    pub address: u64,
    /// Its size. Zero for a pool that is not there, and where a trace does not tell.
    pub bytes: u64,
    /// LLC misses.
    pub fills: u64,
    /// Dirty lines that left the LLC.
    pub write_backs: u64,
    /// Fills whose version was cached.
    pub version_hits: u64,
    /// Fills that sent a READ.
    pub version_misses: u64,
    /// UPDATEs granted.
    pub updates: u64,
    /// Pages RESET.
    pub resets: u64,
    /// Pages REKEYed.
    pub rekeys: u64,
    /// Touched pages, by format.
    pub pages: ByFormat,
    /// Pages that have been used, and not freed since.
    pub pages_in_use: u64,
}

impl Tiers {
    /// Sets the figures that the device counts, from all of a host's and its pool's part of them.
    pub fn set_device(&mut self, all: &Counters, pool: &Counters) {
        let set = |tier: &mut TierFigures, count: &dyn Fn(fn(&Counters) -> u64) -> u64| {
            tier.updates = count(|it| it.updates);
            tier.resets = count(|it| it.resets);
            tier.rekeys = count(|it| it.rekeys);
            tier.pages.flat = count(|it| it.flat);
            tier.pages.uneven = count(|it| it.uneven);
            tier.pages.full = count(|it| it.full);
        };
        set(&mut self.pool, &|figure| figure(pool));
        set(&mut self.local, &|figure| figure(all).saturating_sub(figure(pool)));
    }
}
