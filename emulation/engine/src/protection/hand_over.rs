//! The engine's part when a block of the shared pool comes or goes.

use std::ops::Range;

use toleo_abi::{LineAddr, Pfn};
use toleo_link::Request;
use toleo_timing::Usage;

use super::Protection;
use super::stays::Stays;
use crate::{Cause, Step, Stop};

impl Protection {
    /// Makes the pool the device's shared one. Nothing has been sent yet.
    pub(crate) fn share_pool(&mut self) {
        self.stays = self.image.ram().map.pool().map(Stays::new).unwrap_or_default();
        self.link.queue.push(Request::SharePool);
    }

    /// Whether a frame is in a block that this host does not own.
    #[inline(always)]
    pub(crate) fn is_foreign(&self, pfn: Pfn) -> bool {
        self.stays.is_foreign(pfn)
    }

    /// The device would refuse too. This stops the host before it has touched the pool's DRAM.
    #[inline(always)]
    pub(super) fn check_owner(&self, address: u64) -> Result<(), Stop> {
        if self.is_foreign(LineAddr::containing(address).pfn()) {
            return Err(Stop::Violation { address, cause: Cause::NotOwned });
        }
        Ok(())
    }

    /// Comes before a page's first line is encrypted, and keeps it from an earlier stay's nonces.
    #[inline]
    pub(super) fn lift_to_floor(&mut self, pfn: Pfn) {
        if let Some(floor) = self.stays.floor(pfn) {
            self.image.dram_of(pfn).lift_upper_version(pfn, floor);
        }
    }

    /// Each block that changes hands if the host is to own just these, its frames, and whether it comes.
    pub(crate) fn changes(&self, owned: &[u16]) -> Vec<(usize, Range<Pfn>, bool)> {
        let changes = self.stays.changes(owned).into_iter();
        changes.map(|(block, comes)| (block, self.stays.frames(block), comes)).collect()
    }

    /// Every line of the block is unwritten, so it reads as zeros whatever DRAM holds.
    pub(crate) fn enter(&mut self, block: usize) {
        self.stays.begin(block);
    }

    /// Forgets a block, whose lines have left the LLC. Its held write-backs are discarded with it.
    pub(crate) fn leave(&mut self, block: usize) -> Result<(), Stop> {
        self.settle()?;
        let frames = self.stays.frames(block);
        let pages = self.pages.within(frames.clone());
        let used = Vec::from_iter(pages.filter(|it| it.1.usage != Usage::Untouched).map(|it| it.0));
        for &pfn in &used {
            self.release_held(pfn, u64::MAX);
            if self.page(pfn).usage == Usage::InUse {
                self.probes.step(Step::Reset(pfn));
            }
            self.front_end.free_page(pfn, &mut self.pages.get(pfn).usage);
        }
        let dram = self.image.dram();
        let highest = used.iter().flat_map(|&pfn| dram.upper_versions(pfn)).max();
        self.stays.end(block, highest.unwrap_or_default());
        self.pages.forget(frames);
        Ok(())
    }

    /// Wipes the emulator's plaintext, which DMA may have written at any time.
    pub(crate) fn wipe(&self, frames: Range<Pfn>) -> Result<(), Stop> {
        Ok(self.image.ram().discard(frames)?)
    }
}
