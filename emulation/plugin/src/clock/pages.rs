// SPDX-License-Identifier: GPL-2.0-only

//! The formats that the device is about to give the pages.
//!
//! The engine hears of them a batch late, at a moment that depends on the host. These follow the
//! same rules at once, from a base of zero, so they hold no secret.

use foldhash::HashMap;
use toleo_abi::{Format, LineAddr, Pfn};
use toleo_timing::Formats;
use toleo_trip::{PageVersions, StealthVersion};

/// The pages that have been written since they were last made flat.
#[derive(Default)]
pub(super) struct Pages(HashMap<Pfn, PageVersions>);

impl Formats for Pages {
    #[inline]
    fn of(&self, pfn: Pfn) -> Format {
        self.0.get(&pfn).map_or(Format::Flat, PageVersions::format)
    }

    #[inline]
    fn write(&mut self, line: LineAddr) -> Option<Format> {
        let page = self.0.entry(line.pfn()).or_insert(PageVersions::flat(StealthVersion::new(0)));
        let before = page.format();
        page.increment(line.index());
        Some(page.format()).filter(|&now| now != before)
    }

    fn flatten(&mut self, pfn: Pfn) {
        self.0.remove(&pfn);
    }
}
