//! Where the pages of each format are, and whose they are.

use serde::{Deserialize, Serialize};
use toleo_abi::{Format, Pfn};

const MAX_CELLS: u64 = 4096;

/// Something for each format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[cfg_attr(feature = "schema", schemars(bound = "T: schemars::JsonSchema + Default + Serialize"))]
#[serde(default, bound(deserialize = "T: Default + Deserialize<'de>"))]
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
    /// The count of one format.
    pub const fn get(&self, format: Format) -> u64 {
        [self.flat, self.uneven, self.full][format as usize]
    }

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
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default)]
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
