//! The engine's version caches and MAC cache, and its count of the pages in use. The emulated engine
//! and the model each have one, so they count alike.

use toleo_abi::{Format, LineAddr, Pfn};
use toleo_caches::{MacCache, Touched, VersionCache};
use toleo_stats::{Report, Tiers};

use crate::pool::PoolStart;

/// Version caches, which several front ends may share.
pub trait Versions {
    /// True for a hit. After a miss the page's entry is cached.
    fn look_up(&mut self, line: LineAddr, format: Format) -> bool;
    /// Changes them.
    fn change(&mut self, change: impl FnOnce(&mut VersionCache));
}

impl Versions for VersionCache {
    #[inline(always)]
    fn look_up(&mut self, line: LineAddr, format: Format) -> bool {
        VersionCache::look_up(self, line, format)
    }

    fn change(&mut self, change: impl FnOnce(&mut VersionCache)) {
        change(self);
    }
}

/// What has become of a page. The front end's owner keeps one for each.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Usage {
    /// The device has never had an entry for it.
    #[default]
    Untouched,
    /// It has an entry, but no content that is wanted.
    Idle,
    /// It has been used, and not freed since.
    InUse,
}

impl Usage {
    /// The device has an entry for the page from now on.
    pub fn touch(&mut self) {
        if *self == Self::Untouched {
            *self = Self::Idle;
        }
    }
}

/// The caches, and what they have counted.
pub struct FrontEnd<V = VersionCache> {
    versions: V,
    macs: MacCache,
    pub(super) pool: PoolStart,
    /// Only the look-ups of versions, and the pages in use.
    tiers: Tiers,
    mac_hits: u64,
    mac_misses: u64,
}

impl<V: Versions> FrontEnd<V> {
    /// It has a cold MAC cache of this size.
    pub fn new(versions: V, mac_cache_bytes: usize, pool: PoolStart) -> Self {
        let macs = MacCache::new(mac_cache_bytes);
        Self { versions, macs, pool, tiers: Tiers::default(), mac_hits: 0, mac_misses: 0 }
    }

    /// Uses a line's MAC block. A write-back makes it dirty.
    #[inline(always)]
    pub fn touch_mac(&mut self, line: LineAddr, is_write: bool) -> Touched {
        let touched = self.macs.touch(line, is_write);
        *if touched.hit { &mut self.mac_hits } else { &mut self.mac_misses } += 1;
        touched
    }

    /// Whether a fill's version is cached. If not, the fill sends a READ.
    #[inline(always)]
    pub fn has_version(&mut self, line: LineAddr, format: Format) -> bool {
        let (hit, tier) =
            (self.versions.look_up(line, format), &mut self.tiers[self.pool.tier(line)]);
        *if hit { &mut tier.version_hits } else { &mut tier.version_misses } += 1;
        hit
    }

    /// A reply has changed a page's format.
    pub fn reformat(&mut self, pfn: Pfn, format: Format) {
        self.versions.change(|cache| cache.reformat(pfn, format));
    }

    /// A page has content that is wanted, until it is freed. True if it had none before.
    #[inline(always)]
    pub fn use_page(&mut self, pfn: Pfn, usage: &mut Usage) -> bool {
        let is_new = *usage != Usage::InUse;
        if is_new {
            *usage = Usage::InUse;
            self.tiers[self.pool.tier(pfn.line(0))].pages_in_use += 1;
        }
        is_new
    }

    /// The OS has freed a page, so its versions are unknown.
    pub fn free_page(&mut self, pfn: Pfn, usage: &mut Usage) {
        self.versions.change(|cache| cache.remove(pfn));
        if *usage == Usage::InUse {
            *usage = Usage::Idle;
            self.tiers[self.pool.tier(pfn.line(0))].pages_in_use -= 1;
        }
    }

    /// Puts what it has counted into a report, and leaves the rest of that alone.
    pub fn report(&self, Report { engine, tiers, .. }: &mut Report) {
        let Tiers { local, pool } = &self.tiers;
        for (to, from) in [(&mut tiers.local, local), (&mut tiers.pool, pool)] {
            (to.version_hits, to.version_misses) = (from.version_hits, from.version_misses);
            to.pages_in_use = from.pages_in_use;
        }
        engine.version_hits = local.version_hits + pool.version_hits;
        engine.version_misses = local.version_misses + pool.version_misses;
        (engine.mac_hits, engine.mac_misses) = (self.mac_hits, self.mac_misses);
    }
}
