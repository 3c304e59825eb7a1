//! The metadata caches, at the paper's sizes (section 4.4). They hold tags, not data.

use std::num::NonZeroUsize;

use lru::LruCache;
use toleo_abi::{Format, LINE_SIZE, LINES_PER_PAGE, LineAddr, Pfn};

use crate::dram::MACS_PER_BLOCK;

const TLB_ENTRIES: NonZeroUsize = NonZeroUsize::new(256).unwrap();
const OVERFLOW_BLOCKS: usize = 512;
const BLOCKS_PER_FULL_ENTRY: usize = 4;
const MAC_CACHE_PER_CPU: usize = 32 << 10;

const WAYS: usize = 16;
const EMPTY: u64 = u64::MAX;

/// The tags of a 16-way LRU cache. Each set is ordered from the most recently used.
struct Tags(Vec<[u64; WAYS]>);

impl Tags {
    fn new(blocks: usize) -> Self {
        Self(vec![[EMPTY; WAYS]; blocks / WAYS])
    }

    fn set(&mut self, index: u64) -> &mut [u64; WAYS] {
        let (index, sets) = (index as usize, self.0.len());
        &mut self.0[if sets.is_power_of_two() { index & (sets - 1) } else { index % sets }]
    }

    /// Makes a block the most recently used, and says whether it was there.
    #[inline]
    fn touch(&mut self, index: u64, tag: u64) -> bool {
        let mut moving = tag;
        self.set(index).iter_mut().any(|way| {
            moving = std::mem::replace(way, moving);
            moving == tag
        })
    }

    fn remove(&mut self, index: u64, tag: u64) {
        let set = self.set(index);
        if let Some(way) = set.iter().position(|&found| found == tag) {
            set.copy_within(way + 1.., way);
            set[WAYS - 1] = EMPTY;
        }
    }
}

/// The MAC cache. It only counts: MACs are always read from and written to the DRAM file.
pub(crate) struct MacCache(Tags);

impl MacCache {
    pub(crate) fn new(cpus: usize) -> Self {
        Self(Tags::new(cpus * MAC_CACHE_PER_CPU / LINE_SIZE))
    }

    pub(crate) fn touch(&mut self, line: LineAddr) -> bool {
        let block = line.0 / MACS_PER_BLOCK as u64;
        self.0.touch(block, block)
    }
}

/// The TLB extension and the overflow buffer, both tagged by frame. They decide when a fill sends
/// a READ.
pub(crate) struct VersionCache {
    tlb: LruCache<Pfn, Format>,
    overflow: Tags,
}

/// The set and tag of each overflow block of a page.
fn blocks(pfn: Pfn, format: Format) -> impl Iterator<Item = (u64, u64)> {
    let count = match format {
        Format::Flat => 0,
        Format::Uneven => 1,
        Format::Full => BLOCKS_PER_FULL_ENTRY as u64,
    };
    (0..count).map(move |block| (pfn.0 + block, pfn.0 * BLOCKS_PER_FULL_ENTRY as u64 + block))
}

impl VersionCache {
    pub(crate) fn new() -> Self {
        Self { tlb: LruCache::new(TLB_ENTRIES), overflow: Tags::new(OVERFLOW_BLOCKS) }
    }

    /// Looks a line's version up for a fill. After a miss the page's entry is cached.
    pub(crate) fn look_up(&mut self, line: LineAddr, format: Format) -> bool {
        let pfn = line.pfn();
        let block = if format == Format::Full {
            line.index() * BLOCKS_PER_FULL_ENTRY / LINES_PER_PAGE
        } else {
            0
        };
        let hit = self.tlb.get(&pfn).is_some()
            && blocks(pfn, format)
                .nth(block)
                .is_none_or(|(set, tag)| self.overflow.touch(set, tag));
        if !hit {
            if let Some((evicted, format)) = self.tlb.push(pfn, format) {
                self.drop_blocks(evicted, format);
            }
            self.add_blocks(pfn, format);
        }
        hit
    }

    /// Keeps a cached page in step with a reply that changes its format.
    pub(crate) fn reformat(&mut self, pfn: Pfn, format: Format) {
        if let Some(old) = self.tlb.peek_mut(&pfn).map(|cached| std::mem::replace(cached, format)) {
            self.drop_blocks(pfn, old);
            self.add_blocks(pfn, format);
        }
    }

    pub(crate) fn remove(&mut self, pfn: Pfn) {
        if let Some(format) = self.tlb.pop(&pfn) {
            self.drop_blocks(pfn, format);
        }
    }

    fn add_blocks(&mut self, pfn: Pfn, format: Format) {
        for (set, tag) in blocks(pfn, format) {
            self.overflow.touch(set, tag);
        }
    }

    fn drop_blocks(&mut self, pfn: Pfn, format: Format) {
        for (set, tag) in blocks(pfn, format) {
            self.overflow.remove(set, tag);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Hits in the second of two rounds over `pages`.
    fn hits(pages: impl Iterator<Item = u64> + Clone, format: Format) -> usize {
        let mut cache = VersionCache::new();
        pages.clone().chain(pages).filter(|&pfn| cache.look_up(Pfn(pfn).line(0), format)).count()
    }

    #[test]
    fn the_tlb_holds_256_pages_and_the_overflow_buffer_128_full_ones() {
        assert_eq!((hits(0..256, Format::Flat), hits(0..257, Format::Flat)), (256, 0));
        assert_eq!((hits(0..128, Format::Full), hits(0..256, Format::Full)), (128, 0));
        let one_set = |pages: u64| (0..pages).map(|i| i * 32);
        assert_eq!((hits(one_set(16), Format::Uneven), hits(one_set(17), Format::Uneven)), (16, 0));
    }

    #[test]
    fn the_mac_cache_covers_256_kib_for_each_cpu() {
        let hits = |bytes: u64| {
            let mut cache = MacCache::new(2);
            let blocks = (0..bytes).step_by(512).map(LineAddr::containing);
            blocks.clone().chain(blocks).filter(|&line| cache.touch(line)).count()
        };
        assert_eq!((hits(512 << 10), hits(544 << 10)), (1024, 0));
    }
}
