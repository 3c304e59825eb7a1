//! A line comes in from DRAM.

use toleo_abi::{LINE_SIZE, LineAddr, PAGE_SIZE};
use toleo_trip::StealthVersion;

use super::Protection;
use crate::{Access, Cause, Stop};

const ZEROS: crate::Line = [0; LINE_SIZE];

/// How a filled line enters the LLC.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fill {
    /// As DRAM has it.
    Clean,
    /// Dirty, because RAM has changed behind the engine's back.
    Changed,
    /// Not at all: it is still scrambled.
    Uncached,
}

impl Protection {
    /// Only a MAC or a free can stop the guest here. A difference from RAM is a write that no
    /// callback reported, never a violation.
    pub(crate) fn fill(&mut self, address: u64, access: Access) -> Result<Fill, Stop> {
        let line = LineAddr::containing(address);
        if self.page(line.pfn()).queued & line.bit() != 0 {
            self.settle()?;
        }
        let page = *self.page(line.pfn());
        if page.held & line.bit() != 0 {
            return Ok(Fill::Clean);
        }
        // A free wipes RAM, so a scrambled line that is not zeros has had new content by DMA.
        if page.scrambled & line.bit() != 0
            && access != Access::Store
            && self.ram.read(line) == ZEROS
        {
            return self.load_freed(address, access);
        }
        let state = self.page(line.pfn());
        state.scrambled &= !line.bit();
        state.raised = false;

        let stealth = self.version(line)?;
        self.touch_mac(line);
        let content = if page.valid & line.bit() == 0 {
            ZEROS
        } else {
            self.open(line, stealth, Cause::Mac)?
        };
        if access == Access::Store || content == self.ram.read(line) {
            return Ok(Fill::Clean);
        }
        self.counters.unseen_writes += 1;
        Ok(Fill::Changed)
    }

    fn version(&mut self, line: LineAddr) -> Result<StealthVersion, Stop> {
        if let (true, Some(versions)) = (self.versions.hit(line), self.versions.peek(line.pfn())) {
            self.counters.version_hits += 1;
            return Ok(versions.get(line.index()));
        }
        self.counters.version_misses += 1;
        Ok(self.read_versions(line.pfn())?.get(line.index()))
    }

    /// The kernel may load one word of a freed frame, as often as it likes. It reads zeros.
    fn load_freed(&mut self, address: u64, access: Access) -> Result<Fill, Stop> {
        let word = (address % PAGE_SIZE as u64) as u16;
        let page = self.page(LineAddr::containing(address).pfn());
        if access != Access::KernelWord || *page.forgiven_word.get_or_insert(word) != word {
            return Err(Stop::Violation { address, cause: Cause::Freed });
        }
        self.counters.freed_word_loads += 1;
        Ok(Fill::Uncached)
    }
}
