//! Lines of one page that are written back together.

use toleo_abi::{LineAddr, Pfn, set_bits};
use toleo_trip::StealthVersion;

/// Some lines of a page, and the one version that the device has granted to each.
#[derive(Clone, Copy)]
pub(super) struct Run {
    pub(super) pfn: Pfn,
    /// A bit for each line.
    pub(super) lines: u64,
    pub(super) version: StealthVersion,
}

impl Run {
    #[inline]
    pub(super) fn of(line: LineAddr, version: StealthVersion) -> Self {
        Self { pfn: line.pfn(), lines: line.bit(), version }
    }

    #[inline]
    pub(super) fn each(self) -> impl Iterator<Item = LineAddr> + Clone {
        set_bits(self.lines).map(move |index| self.pfn.line(index))
    }

    /// Takes in a run that goes on from this one, so that [`Self::each`] keeps their order.
    #[inline]
    pub(super) fn absorbs(&mut self, next: Self) -> bool {
        let is_above = self.lines >> next.lines.trailing_zeros() == 0;
        let fits = self.pfn == next.pfn && self.version == next.version && is_above;
        self.lines |= if fits { next.lines } else { 0 };
        fits
    }
}
