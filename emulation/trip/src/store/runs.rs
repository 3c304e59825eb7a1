//! UPDATEs for several lines of one page.

use toleo_abi::{Format, Pfn};

use super::{Grant, Refusal, Store};
use crate::HostId;

impl Store {
    /// Does what [`Self::update`] would for each line in a mask, lowest first, and passes on each
    /// grant, or `None` if there is no room. The entry is looked up again only if its format changes.
    #[doc(hidden)]
    #[inline]
    pub fn update_each(
        &mut self,
        host: HostId,
        pfn: Pfn,
        mut lines: u64,
        mut take: impl FnMut(Option<Grant>),
    ) -> Result<(), Refusal> {
        while lines != 0 {
            let mut flat = self.load(host, pfn)?;
            let (format, slot, before) = (flat.format, flat.slot(), lines);
            let mut resets = false;
            while lines != 0 && !resets {
                let (leading, entry) = (flat.leading(), self.dynamic.entry_mut(format, slot));
                let Some(version) = flat.increment(entry, lines.trailing_zeros() as usize) else {
                    break;
                };
                lines &= lines - 1;
                resets = version == leading.plus(1) && self.draws_reset();
                if !resets {
                    take(Some(Grant::Next(version)));
                }
            }
            if lines == before {
                take(match self.upgrade(host, pfn.line(lines.trailing_zeros() as usize), flat) {
                    Err(Refusal::Full) => None,
                    result => Some(result?),
                });
                lines &= lines - 1;
                continue;
            }
            self.set_entry(host, pfn, flat);
            let partition = self.partition_mut(host);
            partition.count(pfn, |it| it.updates += u64::from((before ^ lines).count_ones()));
            let now = partition.counters.updates;
            if format != Format::Flat {
                self.dynamic.set_updated_at(format, slot, now);
            }
            if resets {
                take(Some(self.stealth_reset(host, pfn)));
            }
        }
        Ok(())
    }
}
