//! The metadata caches (paper, section 4.4). They hold tags, not data.

use std::num::NonZeroUsize;

use lru::LruCache;
use toleo_abi::{Format, LINE_SIZE, LINES_PER_PAGE, LineAddr, Pfn};

/// Lines that share a MAC block.
pub const MACS_PER_BLOCK: usize = 8;
/// Pages in the paper's TLB extension.
pub const TLB_ENTRIES: NonZeroUsize = NonZeroUsize::new(256).unwrap();
/// Blocks in its overflow buffer.
pub const OVERFLOW_BLOCKS: usize = 512;
/// Bytes of its MAC cache for each CPU.
pub const MAC_CACHE_PER_CPU: usize = 32 << 10;
/// Ways in a [`Tags`].
pub const WAYS: usize = 16;

const BLOCKS_PER_FULL_ENTRY: usize = 4;
const DIRTY: u64 = 1;
const EMPTY: u64 = !DIRTY;

/// What using a block came to.
pub struct Touched {
    /// It was cached.
    pub hit: bool,
    /// The dirty block that had to make room for it.
    pub written_back: Option<u64>,
}

/// The tags of a 16-way LRU cache, each above its dirty bit. A set starts with the most recent.
pub struct Tags(Vec<[u64; WAYS]>);

impl Tags {
    /// A cache with at least one set.
    pub fn new(blocks: usize) -> Self {
        Self(vec![[EMPTY; WAYS]; (blocks / WAYS).max(1)])
    }

    #[inline]
    fn set(&mut self, index: u64) -> &mut [u64; WAYS] {
        let (index, sets) = (index as usize, self.0.len());
        &mut self.0[if sets.is_power_of_two() { index & (sets - 1) } else { index % sets }]
    }

    /// Makes a block the most recently used of the set that `index` chooses.
    #[inline(always)]
    pub fn touch(&mut self, index: u64, tag: u64, write: bool) -> Touched {
        let (set, mut moving) = (self.set(index), tag << 1 | u64::from(write));
        let hit = set.iter_mut().any(|way| {
            moving = std::mem::replace(way, moving);
            moving >> 1 == tag
        });
        if hit {
            set[0] |= moving & DIRTY;
        }
        Touched { hit, written_back: (!hit && moving & DIRTY != 0).then_some(moving >> 1) }
    }

    fn remove(&mut self, index: u64, tag: u64) {
        let set = self.set(index);
        if let Some(way) = set.iter().position(|&found| found >> 1 == tag) {
            set.copy_within(way + 1.., way);
            set[WAYS - 1] = EMPTY;
        }
    }
}

/// The MAC cache. It only counts: MACs are always read from and written to the DRAM file.
pub struct MacCache(Tags);

impl MacCache {
    /// An empty cache.
    pub fn new(bytes: usize) -> Self {
        Self(Tags::new(bytes / LINE_SIZE))
    }

    /// Uses the block with a line's MAC.
    #[inline]
    pub fn touch(&mut self, line: LineAddr, write: bool) -> Touched {
        let block = line.0 / MACS_PER_BLOCK as u64;
        self.0.touch(block, block, write)
    }
}

/// The TLB extension and the overflow buffer, both tagged by frame. They decide when a fill sends
/// a READ.
pub struct VersionCache {
    tlb: LruCache<Pfn, Format>,
    /// The TLB's most recent entry, which a look-up would leave where it is.
    latest: Option<Pfn>,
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
    /// Empty caches.
    pub fn new(tlb_entries: NonZeroUsize, overflow_blocks: usize) -> Self {
        Self { tlb: LruCache::new(tlb_entries), latest: None, overflow: Tags::new(overflow_blocks) }
    }

    /// Looks a line's version up for a fill. After a miss the page's entry is cached.
    #[inline]
    pub fn look_up(&mut self, line: LineAddr, format: Format) -> bool {
        let pfn = line.pfn();
        let block = if format == Format::Full {
            line.index() * BLOCKS_PER_FULL_ENTRY / LINES_PER_PAGE
        } else {
            0
        };
        let hit = (self.latest.replace(pfn) == Some(pfn) || self.tlb.get(&pfn).is_some())
            && blocks(pfn, format)
                .nth(block)
                .is_none_or(|(set, tag)| self.overflow.touch(set, tag, false).hit);
        if !hit {
            if let Some((evicted, format)) = self.tlb.push(pfn, format) {
                self.drop_blocks(evicted, format);
            }
            self.add_blocks(pfn, format);
        }
        hit
    }

    /// Keeps a cached page in step with a reply that changes its format.
    pub fn reformat(&mut self, pfn: Pfn, format: Format) {
        if let Some(old) = self.tlb.peek_mut(&pfn).map(|cached| std::mem::replace(cached, format)) {
            self.drop_blocks(pfn, old);
            self.add_blocks(pfn, format);
        }
    }

    /// Forgets a page.
    pub fn remove(&mut self, pfn: Pfn) {
        self.latest.take_if(|latest| *latest == pfn);
        if let Some(format) = self.tlb.pop(&pfn) {
            self.drop_blocks(pfn, format);
        }
    }

    fn add_blocks(&mut self, pfn: Pfn, format: Format) {
        for (set, tag) in blocks(pfn, format) {
            self.overflow.touch(set, tag, false);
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
        let mut cache = VersionCache::new(TLB_ENTRIES, OVERFLOW_BLOCKS);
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
    fn a_block_stays_dirty_until_it_leaves() {
        let mut tags = Tags::new(WAYS);
        assert!(!tags.touch(0, 7, true).hit && tags.touch(0, 7, false).hit);
        let left: Vec<_> = (100..140).map(|tag| tags.touch(0, tag, false).written_back).collect();
        assert_eq!((left[WAYS - 1], left.iter().flatten().count()), (Some(7), 1));
    }

    #[test]
    fn the_mac_cache_covers_256_kib_for_each_cpu() {
        let hits = |bytes: u64| {
            let mut cache = MacCache::new(2 * MAC_CACHE_PER_CPU);
            let blocks = (0..bytes).step_by(512).map(LineAddr::containing);
            blocks.clone().chain(blocks).filter(|&line| cache.touch(line, false).hit).count()
        };
        assert_eq!((hits(512 << 10), hits(544 << 10)), (1024, 0));
    }
}
