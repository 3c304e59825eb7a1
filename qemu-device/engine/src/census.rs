//! Where the pages of each format are, and whose they are.

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use serde::{Deserialize, Serialize};
use toleo_abi::{Format, PAGE_SIZE, Pfn};

const MAX_CELLS: u64 = 4096;

/// Something for each format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ByFormat<T = u64> {
    /// For flat pages.
    pub flat: T,
    /// For uneven pages.
    pub uneven: T,
    /// For full pages.
    pub full: T,
}

impl<T> ByFormat<T> {
    /// The one for a format.
    pub fn of(&mut self, format: Format) -> &mut T {
        match format {
            Format::Flat => &mut self.flat,
            Format::Uneven => &mut self.uneven,
            Format::Full => &mut self.full,
        }
    }
}

impl ByFormat {
    /// Bytes of the dynamic area that so many pages take.
    pub const fn dynamic_bytes(&self) -> u64 {
        self.uneven * Format::Uneven.dynamic_bytes() + self.full * Format::Full.dynamic_bytes()
    }
}

/// Touched pages, counted in equal runs of frames.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FormatMap {
    /// Frames in a run.
    pub frames_per_cell: u64,
    /// A count for each run, in the order of their addresses.
    pub cells: ByFormat<Vec<u64>>,
}

impl FormatMap {
    /// The map of these pages, which are all among the first `frames`.
    pub fn new(frames: u64, pages: impl Iterator<Item = (Pfn, Format)>) -> Self {
        let frames_per_cell = frames.div_ceil(MAX_CELLS).next_power_of_two();
        let empty = vec![0; frames.div_ceil(frames_per_cell) as usize];
        let mut cells = ByFormat { flat: empty.clone(), uneven: empty.clone(), full: empty };
        pages.for_each(|(pfn, format)| cells.of(format)[(pfn.0 / frames_per_cell) as usize] += 1);
        Self { frames_per_cell, cells }
    }
}

/// Touched pages by who has them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Owners {
    /// Pages in use that no program has reached.
    pub kernel: ByFormat,
    /// Pages reached through a program's address since they were last freed.
    pub user: ByFormat,
    /// Pages freed and not used since.
    pub free: ByFormat,
}

/// All touched pages at one moment.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Census {
    /// Where they are.
    pub map: FormatMap,
    /// Whose they are, if that is known.
    pub owners: Option<Owners>,
    /// For each of the map's runs, the pages that were freed and not used since, if that is known.
    pub free: Option<Vec<u64>>,
}

/// Which frames a program has reached since they were last freed. Any CPU may ask or say.
pub(crate) struct UserFrames(Box<[AtomicU8]>);

impl UserFrames {
    pub(crate) fn new(address_end: u64) -> Self {
        Self(bytemuck::zeroed_slice_box(address_end as usize / PAGE_SIZE))
    }

    #[inline]
    pub(crate) fn has(&self, pfn: Pfn) -> bool {
        self.0.get(pfn.0 as usize).is_some_and(|flag| flag.load(Relaxed) != 0)
    }

    #[inline]
    pub(crate) fn set(&self, pfn: Pfn, is_users: bool) {
        // Other CPUs read the flag's cache line, so it is written only for a change.
        if let Some(flag) = self.0.get(pfn.0 as usize).filter(|_| self.has(pfn) != is_users) {
            flag.store(is_users.into(), Relaxed);
        }
    }
}
