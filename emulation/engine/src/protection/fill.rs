//! A line comes in from DRAM.

use toleo_abi::{LINE_SIZE, LineAddr, PAGE_SIZE};
use toleo_link::Request;

use super::{Page, Protection};
use crate::access::same;
use crate::probes::Moment;
use crate::{Access, Cause, GuestRam, Line, Step, Stop};

const ZEROS: Line = [0; LINE_SIZE];

/// How a filled line enters the LLC.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fill {
    /// As DRAM has it.
    Clean,
    /// Dirty, because RAM has changed behind the engine's back.
    Changed,
    /// Not at all: it is still scrambled.
    Uncached,
    /// The same, and the load would have tripped the kill switch if the rule were not relaxed.
    Reported,
}

impl Protection {
    /// Only a MAC, a free or a missing block can stop the guest here. A difference from RAM is a write that no
    /// callback reported, never a violation.
    #[inline(always)]
    pub(crate) fn fill(&mut self, address: u64, access: Access) -> Result<Fill, Stop> {
        let line = LineAddr::containing(address);
        let bit = line.bit();
        self.check_owner(address)?;
        self.probe(Moment::BeforeFill(access), line)?;
        if self.page(line.pfn()).scrambled & bit != 0 && self.loads_wiped_line(address, access) {
            return self.load_freed(address, access);
        }
        self.probes.step(Step::Fill(line));
        self.count_lookups(line)?;
        let page = self.pages.get(line.pfn());
        page.scrambled &= !bit;
        page.raised = false;
        let Page { queued, held, valid, .. } = *page;
        self.front_end.use_page(line.pfn(), &mut page.usage);
        // A line on its way out has not left the chip.
        if (queued | held | self.image.lines_with_helper(line.pfn())) & bit != 0 {
            return Ok(Fill::Clean);
        }
        let agrees =
            |ram: &GuestRam, content: &Line| access.writes() || same(content, &ram.read(line));
        let is_clean = match valid & bit {
            0 => agrees(self.image.ram(), &ZEROS),
            _ => self.image.open(page, line, Cause::Mac, agrees)?,
        };
        if is_clean {
            return Ok(Fill::Clean);
        }
        self.counters.unseen_writes += 1;
        Ok(Fill::Changed)
    }

    /// A free wipes RAM, so a scrambled line that is not zeros has had new content by DMA.
    #[inline]
    fn loads_wiped_line(&self, address: u64, access: Access) -> bool {
        if access == Access::Store {
            return false;
        }
        let mut content = self.image.ram().read(LineAddr::containing(address));
        if access == Access::ExchangeOfZeros {
            content[address as usize % LINE_SIZE / 16 * 16..][..16].fill(0);
        }
        content == ZEROS
    }

    /// All of a line is about to be written back with no fill before it.
    pub(crate) fn overwrite(&mut self, line: LineAddr) -> Result<(), Stop> {
        self.check_owner(line.address())?;
        let page = self.page(line.pfn());
        page.scrambled &= !line.bit();
        page.raised = false;
        // The engine's copy of the page's entry starts from a READ.
        if self.use_page(line.pfn()) { self.post(Request::Read(line.pfn())) } else { Ok(()) }
    }

    #[inline(always)]
    fn count_lookups(&mut self, line: LineAddr) -> Result<(), Stop> {
        self.front_end.touch_mac(line, false);
        let format = self.page(line.pfn()).format();
        if self.front_end.has_version(line, format) {
            return Ok(());
        }
        self.post(Request::Read(line.pfn()))
    }

    /// The kernel may load one word of a freed frame, as often as it likes. It reads zeros.
    #[cold]
    fn load_freed(&mut self, address: u64, access: Access) -> Result<Fill, Stop> {
        let word = (address % PAGE_SIZE as u64) as u16;
        let page = self.page(LineAddr::containing(address).pfn());
        if access == Access::KernelWord && *page.forgiven_word.get_or_insert(word) == word {
            self.counters.freed_word_loads += 1;
            return Ok(Fill::Uncached);
        }
        if !self.reports_freed_loads {
            return Err(Stop::Violation { address, cause: Cause::Freed });
        }
        self.counters.freed_loads += 1;
        Ok(Fill::Reported)
    }
}
