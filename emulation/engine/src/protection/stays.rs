//! Which blocks of the shared pool this host owns, and what its earlier stays in each have used up.
//!
//! A *stay* lasts from taking a block to giving it back. In between, the upper versions in the
//! pool's DRAM are another host's, or an attacker's. So the engine keeps a floor for each block,
//! above every upper version of its own earlier stays, and lifts a page to it at its first use.

use std::ops::Range;

use toleo_abi::Pfn;
use toleo_abi::pool::{BLOCK_PAGES, BLOCK_SIZE};
use toleo_counters::SharedPool;

use crate::UpperVersion;

#[derive(Clone, Copy, Default)]
struct Block {
    is_owned: bool,
    floor: UpperVersion,
}

#[derive(Clone)]
pub(super) struct Stays {
    /// The pool's first frame, or else beyond all frames.
    first: Pfn,
    blocks: Vec<Block>,
    figures: SharedPool,
}

impl Default for Stays {
    /// For a host that shares no pool.
    fn default() -> Self {
        Self { first: Pfn(u64::MAX), blocks: Vec::new(), figures: SharedPool::default() }
    }
}

impl Stays {
    /// The host owns nothing at first.
    pub(super) fn new(pool: Range<u64>) -> Self {
        let size = pool.end - pool.start;
        let blocks = vec![Block::default(); (size / BLOCK_SIZE) as usize];
        Self {
            first: Pfn::containing(pool.start),
            blocks,
            figures: SharedPool { size, ..SharedPool::default() },
        }
    }

    #[inline]
    fn block(&self, pfn: Pfn) -> Option<Block> {
        let index = pfn.0.checked_sub(self.first.0)? / BLOCK_PAGES;
        Some(self.blocks.get(index as usize).copied().unwrap_or_default())
    }

    #[inline(always)]
    pub(super) fn is_foreign(&self, pfn: Pfn) -> bool {
        self.block(pfn).is_some_and(|block| !block.is_owned)
    }

    /// The least upper version for a frame, if it is in the shared pool.
    #[inline]
    pub(super) fn floor(&self, pfn: Pfn) -> Option<UpperVersion> {
        self.block(pfn).map(|block| block.floor)
    }

    pub(super) fn frames(&self, block: usize) -> Range<Pfn> {
        let start = |block: usize| Pfn(self.first.0 + block as u64 * BLOCK_PAGES);
        start(block)..start(block + 1)
    }

    /// The blocks on which `owned` and this disagree, each with whether it is owned from now on.
    pub(super) fn changes(&self, owned: &[u16]) -> Vec<(usize, bool)> {
        let wanted = (0..self.blocks.len()).map(|block| (block, owned.contains(&(block as u16))));
        wanted.filter(|&(block, is_owned)| self.blocks[block].is_owned != is_owned).collect()
    }

    pub(super) fn begin(&mut self, block: usize) {
        self.blocks[block].is_owned = true;
        self.figures.taken += BLOCK_SIZE;
        self.figures.owned += BLOCK_SIZE;
        self.figures.peak = self.figures.peak.max(self.figures.owned);
    }

    /// `highest` is the highest upper version in DRAM among the pages that the stay has used.
    pub(super) fn end(&mut self, block: usize, highest: UpperVersion) {
        let floor = self.blocks[block].floor.max(highest).next();
        self.blocks[block] = Block { is_owned: false, floor };
        self.figures.given += BLOCK_SIZE;
        self.figures.owned -= BLOCK_SIZE;
    }

    pub(super) fn figures(&self) -> Option<SharedPool> {
        (!self.blocks.is_empty()).then_some(self.figures)
    }
}
