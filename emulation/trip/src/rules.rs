//! How an UPDATE changes a page's entry. The rules work in place, wherever the entry is kept.

use toleo_abi::{Format, LINES_PER_PAGE};

use crate::StealthVersion;
use crate::flat::FlatEntry;
use crate::packed::{Offsets, Versions};

const MAX_OFFSET: u8 = 127;

/// In each method, `dynamic` is the page's uneven or full entry, and empty for a flat page.
impl FlatEntry {
    #[inline]
    pub(crate) fn version(self, dynamic: &[u8], line: usize) -> StealthVersion {
        match self.format {
            Format::Flat => self.base.plus((self.vector >> line & 1) as u32),
            Format::Uneven => self.base.plus(Offsets::get(dynamic, line)),
            Format::Full => StealthVersion::new(Versions::get(dynamic, line)),
        }
    }

    /// The highest version in the page. A full page keeps it as its base.
    #[inline]
    pub(crate) fn leading(self) -> StealthVersion {
        match self.format {
            Format::Flat => self.base.plus((self.vector != 0).into()),
            Format::Uneven => self.base.plus(self.offset_range().1.into()),
            Format::Full => self.base,
        }
    }

    /// Raises a line's version by one and returns it. If that needs a larger format, it changes
    /// nothing and returns `None`.
    #[inline]
    pub(crate) fn increment(&mut self, dynamic: &mut [u8], line: usize) -> Option<StealthVersion> {
        match self.format {
            Format::Flat if self.vector >> line & 1 == 1 => None,
            Format::Flat => {
                let version = self.base.plus(1);
                self.vector |= 1 << line;
                if self.vector == u64::MAX {
                    (self.base, self.vector) = (version, 0);
                }
                Some(version)
            }
            Format::Uneven => self.increment_offset(dynamic, line),
            Format::Full => {
                let old = self.version(dynamic, line);
                Versions::set(dynamic, line, old.plus(1).expose());
                self.base = self.base.plus((old == self.base).into());
                Some(old.plus(1))
            }
        }
    }

    #[inline]
    fn increment_offset(&mut self, offsets: &mut [u8], line: usize) -> Option<StealthVersion> {
        if Offsets::get(offsets, line) == u32::from(MAX_OFFSET) {
            self.normalise(offsets)?;
        }
        let (old, (min, max)) = (Offsets::get(offsets, line) as u8, self.offset_range());
        Offsets::set(offsets, line, u32::from(old + 1));
        // In a sweep the next line is still at MIN, so the search starts there.
        let mut others = (1..LINES_PER_PAGE).map(|step| (line + step) % LINES_PER_PAGE);
        let was_last = old == min && others.all(|i| Offsets::get(offsets, i) > old.into());
        let range = (min + u8::from(was_last), max.max(old + 1));
        *self = Self::pointing(Format::Uneven, self.base, self.slot(), range);
        Some(self.base.plus(u32::from(old + 1)))
    }

    /// Moves MIN from the offsets into the base. `None` if it is zero.
    #[cold]
    fn normalise(&mut self, offsets: &mut [u8]) -> Option<()> {
        let (min @ 1.., max) = self.offset_range() else { return None };
        let lowered = Offsets::from_fn(|i| Offsets::get(offsets, i).saturating_sub(min.into()));
        offsets.copy_from_slice(&lowered);
        let base = self.base.plus(min.into());
        *self = Self::pointing(Format::Uneven, base, self.slot(), (0, max.saturating_sub(min)));
        Some(())
    }
}
