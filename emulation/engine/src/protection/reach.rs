//! Protection's side of the [probes](crate::probes).

use toleo_abi::{Format, LineAddr, Pfn};
use toleo_link::Fault;
use toleo_timing::Usage;

use super::Protection;
use crate::probes::{Moment, Reach};
use crate::{Cause, Dram, GuestRam, Line, Stop};

impl Protection {
    #[inline]
    pub(super) fn probe(&mut self, moment: Moment, line: LineAddr) -> Result<(), Stop> {
        if self.probes.intruder.is_some() { self.let_intruder_act(moment, line) } else { Ok(()) }
    }

    #[cold]
    fn let_intruder_act(&mut self, moment: Moment, line: LineAddr) -> Result<(), Stop> {
        let mut intruder = self.probes.intruder.take();
        let result = intruder.as_mut().map_or(Ok(()), |it| it.at(moment, line, self));
        self.probes.intruder = intruder;
        result
    }

    /// Each touched page, its format and whether it is in use. `None` without a device.
    pub(crate) fn touched_pages(
        &self,
    ) -> Option<impl Iterator<Item = (Pfn, Format, bool)> + Clone> {
        let touched = self.pages.iter().filter(|(_, page)| page.usage != Usage::Untouched);
        self.link
            .has_versions
            .then(|| touched.map(|(pfn, page)| (pfn, page.format(), page.usage == Usage::InUse)))
    }
}

impl Reach for Protection {
    fn dram(&mut self) -> &Dram {
        self.image.dram()
    }

    fn ram(&self) -> &GuestRam {
        self.image.ram()
    }

    fn valid_lines(&mut self, pfn: Pfn) -> u64 {
        self.page(pfn).valid
    }

    fn comes_from_dram(&mut self, line: LineAddr) -> bool {
        let page = self.page(line.pfn());
        page.valid & !page.queued & !page.held & line.bit() != 0
    }

    fn plaintext(&mut self, line: LineAddr) -> Option<Line> {
        self.image.finish();
        self.open(line, Cause::Mac).ok()
    }

    fn free(&mut self, pfn: Pfn) -> Result<(), Stop> {
        self.uv_update(pfn).and_then(|()| self.reset(pfn))
    }

    fn disturb_link(&mut self, fault: Fault) {
        self.link.disturb(fault);
    }
}
