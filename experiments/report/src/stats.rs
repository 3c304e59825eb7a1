//! The stats file. Whatever is an `Option` may be absent or null, and unknown keys are ignored.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Map, Value};
use toleo_abi::{FLAT_ENTRY_SIZE, Format, PAGE_SIZE};

/// The newest schema that this reads.
pub const SCHEMA: u64 = 1;

pub const FORMATS: [Format; 3] = [Format::Flat, Format::Uneven, Format::Full];

/// Numbers by name.
pub type Table<T> = BTreeMap<String, Option<T>>;

#[derive(Debug, Deserialize)]
pub struct Stats {
    pub outcome: String,
    pub exit_code: i64,
    pub message: Option<String>,
    pub label: Option<String>,
    pub config: Option<Map<String, Value>>,
    pub seconds: Option<Seconds>,
    pub pages: Option<Pages>,
    pub peak: Option<Peak>,
    pub requests: Option<Map<String, Value>>,
    pub engine: Option<Map<String, Value>>,
    pub region: Option<Region>,
    pub tiers: Option<Table<Tier>>,
    pub unprotected: Option<Vec<Unprotected>>,
    pub owners: Option<Table<Pages>>,
    pub timeline: Option<Vec<Sample>>,
    pub map: Option<MemoryMap>,
    pub model: Option<Model>,
}

/// The most of the device that a run took at once.
#[derive(Clone, Copy)]
pub struct PeakUse {
    /// The pages at the end of the run. A flat entry is never given back.
    pub pages: Pages,
    pub dynamic_bytes: f64,
}

impl PeakUse {
    pub fn device_bytes(self) -> f64 {
        self.pages.entry_bytes(Format::Flat) + self.dynamic_bytes
    }
}

impl Stats {
    /// Of the whole run, since the device must also hold what comes before and after a region.
    /// The peaks of uneven and of full pages come at different times, so they are never added.
    pub fn peak_use(&self) -> Option<PeakUse> {
        let region = self.region.as_ref().and_then(|region| region.pages);
        let pages = self.pages.or(region).filter(|pages| pages.touched() > 0.0)?;
        // Without the device's own figure, the highest that the file shows has to do.
        let seen = self.timeline.iter().flatten().map(|sample| sample.pages);
        let seen = seen.chain(region).chain([pages]).map(Pages::dynamic_bytes);
        let told = self.peak.as_ref().and_then(|peak| peak.dynamic_bytes).unwrap_or(0);
        Some(PeakUse { pages, dynamic_bytes: seen.fold(told as f64, f64::max) })
    }
}

#[derive(Debug, Deserialize)]
pub struct Seconds {
    pub total: Option<f64>,
    pub command: Option<f64>,
}

#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Pages {
    flat: Option<u64>,
    uneven: Option<u64>,
    full: Option<u64>,
}

impl Pages {
    pub fn of(self, format: Format) -> f64 {
        [self.flat, self.uneven, self.full][format as usize].unwrap_or(0) as f64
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

#[derive(Debug, Deserialize)]
pub struct Peak {
    pub dynamic_bytes: Option<u64>,
}

#[derive(Debug, Deserialize)]
pub struct Region {
    pub seconds: Option<f64>,
    pub pages: Option<Pages>,
    pub requests: Option<Map<String, Value>>,
    pub engine: Option<Map<String, Value>>,
    pub tiers: Option<Table<Tier>>,
}

/// Local RAM, or the pool.
#[derive(Debug, Deserialize)]
pub struct Tier {
    pub address: Option<u64>,
    pub bytes: Option<u64>,
    pub pages: Option<Pages>,
    #[serde(flatten)]
    pub counts: Map<String, Value>,
}

#[derive(Debug, Deserialize)]
pub struct Unprotected {
    pub name: Option<String>,
    pub bytes: Option<u64>,
}

#[derive(Debug, Deserialize)]
pub struct TierSample {
    pub pages_in_use: Option<u64>,
}

#[derive(Debug, Deserialize)]
pub struct Sample {
    pub seconds: Option<f64>,
    pub fills: Option<u64>,
    pub local: Option<TierSample>,
    pub pool: Option<TierSample>,
    #[serde(flatten)]
    pub pages: Pages,
}

#[derive(Debug, Deserialize)]
pub struct MemoryMap {
    pub frames_per_cell: Option<u64>,
    flat: Option<Vec<u64>>,
    uneven: Option<Vec<u64>>,
    full: Option<Vec<u64>>,
    /// Those of the flat pages that were freed and not used since.
    pub free: Option<Vec<u64>>,
}

impl MemoryMap {
    /// Frames of this format in each cell.
    pub fn cells(&self, format: Format) -> &[u64] {
        [&self.flat, &self.uneven, &self.full][format as usize].as_deref().unwrap_or_default()
    }

    pub fn cell_count(&self) -> usize {
        FORMATS.into_iter().map(|format| self.cells(format).len()).max().unwrap_or(0)
    }
}

#[derive(Debug, Deserialize)]
pub struct Model {
    pub scope: Option<String>,
    pub placement: Option<String>,
    pub parameters: Option<Map<String, Value>>,
    pub counted: Option<Map<String, Value>>,
    pub modelled: Option<Table<Costs>>,
    pub metadata: Option<Vec<Metadata>>,
}

/// What the model makes of one scheme.
#[derive(Debug, Deserialize)]
pub struct Costs {
    pub bytes: Option<Table<f64>>,
    pub bus_bytes: Option<Table<f64>>,
    pub bytes_per_instruction: Option<f64>,
    pub read_latency_ns: Option<Table<f64>>,
    pub slowdown: Option<f64>,
}

#[derive(Debug, Deserialize)]
pub struct Metadata {
    pub name: Option<String>,
    pub entry_bytes: Option<f64>,
    pub data_bytes: Option<f64>,
}

/// One entry of a table that may be missing.
pub fn entry<'a, T>(table: &'a Option<Table<T>>, key: &str) -> Option<&'a T> {
    table.as_ref()?.get(key)?.as_ref()
}
