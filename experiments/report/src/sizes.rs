//! What pages take: as data, and in the device.

use toleo_abi::{FLAT_ENTRY_SIZE, Format, PAGE_SIZE};
use toleo_stats::{ByFormat, Document};

pub const FORMATS: [Format; 3] = [Format::Flat, Format::Uneven, Format::Full];

/// Pages by format. A file may have any counts, so all sums are in floating point.
#[derive(Clone, Copy, Debug)]
pub struct Pages(pub ByFormat);

impl Pages {
    pub fn of(self, format: Format) -> f64 {
        self.0.get(format) as f64
    }

    pub fn touched(self) -> f64 {
        FORMATS.into_iter().map(|format| self.of(format)).sum()
    }

    pub fn data_bytes(self) -> f64 {
        self.touched() * PAGE_SIZE as f64
    }

    /// The device's bytes in entries of one format. Every page has a flat entry.
    pub fn entry_bytes(self, format: Format) -> f64 {
        match format {
            Format::Flat => self.touched() * FLAT_ENTRY_SIZE as f64,
            _ => self.of(format) * format.dynamic_bytes() as f64,
        }
    }

    pub fn dynamic_bytes(self) -> f64 {
        self.entry_bytes(Format::Uneven) + self.entry_bytes(Format::Full)
    }

    pub fn device_bytes(self) -> f64 {
        FORMATS.into_iter().map(|format| self.entry_bytes(format)).sum()
    }
}

/// The most of the device that a run took at once.
#[derive(Clone, Copy)]
pub struct PeakUse {
    /// The pages at the end of the run. A flat entry is never given back.
    pub pages: Pages,
    pub dynamic_bytes: f64,
}

impl PeakUse {
    /// Of the whole run, since the device must also hold what comes before and after a region.
    /// The peaks of uneven and of full pages come at different times, so they are never added.
    pub fn of(stats: &Document) -> Option<Self> {
        let region = stats.region.map(|region| Pages(region.pages));
        let pages = stats.get("pages").map(|_| Pages(stats.pages)).or(region);
        let pages = pages.filter(|pages| pages.touched() > 0.0)?;
        // Without the device's own figure, the highest that the file shows has to do.
        let seen = stats.timeline.iter().map(|sample| Pages(sample.pages));
        let seen = seen.chain(region).chain([pages]).map(Pages::dynamic_bytes);
        Some(Self { pages, dynamic_bytes: seen.fold(stats.peak.dynamic_bytes as f64, f64::max) })
    }

    pub fn device_bytes(self) -> f64 {
        self.pages.entry_bytes(Format::Flat) + self.dynamic_bytes
    }
}
