//! The counted parts of the file that are no engine's or device's own types.

use serde::{Deserialize, Serialize, Serializer};
use toleo_abi::Format;

use crate::{ByFormat, EngineCounters, Requests, Tiers, to_table};

/// The host's time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Seconds {
    /// From the start of the first boot to the end.
    pub total: f64,
    /// The command's part of it. A replay has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub command: Option<f64>,
    /// When the command began, in seconds since 1970. It lines up the timelines of a rack's hosts.
    pub began_at: Option<f64>,
}

/// The most that was in use at once, each at its own time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Peak {
    /// Uneven pages.
    pub uneven: u64,
    /// Full pages.
    pub full: u64,
    /// Bytes of the dynamic area.
    pub dynamic_bytes: u64,
}

/// The region of interest: events within it, and pages at its end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Region {
    /// The host's time.
    pub seconds: f64,
    /// As the device counts them.
    pub requests: Requests,
    /// As the engine counts them, without those of held write-backs.
    #[serde(serialize_with = "without_held")]
    pub engine: EngineCounters,
    /// Each tier's part.
    pub tiers: Tiers,
    /// Touched pages.
    pub pages: ByFormat,
    /// Bytes of the dynamic area in use.
    pub dynamic_bytes: u64,
}

/// Those are no sums, so a region has no part of them.
fn without_held<S: Serializer>(engine: &EngineCounters, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(to_table(engine).into_iter().filter(|(key, _)| !key.starts_with("held")))
}

/// One moment of a run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Sample {
    /// Since the command began.
    pub seconds: f64,
    /// LLC misses so far.
    pub fills: u64,
    /// Touched pages.
    #[serde(flatten)]
    pub pages: ByFormat,
    /// Bytes of the dynamic area in use.
    pub dynamic_bytes: u64,
    /// Bytes of a shared pool that the host owns.
    pub owned_bytes: u64,
    /// Local RAM's part.
    pub local: TierSample,
    /// The pool's.
    pub pool: TierSample,
}

/// One tier at one moment.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct TierSample {
    /// LLC misses so far.
    pub fills: u64,
    /// Pages that have been used, and not freed since.
    pub pages_in_use: u64,
    /// Bytes of the dynamic area in use.
    pub dynamic_bytes: u64,
}

/// Touched pages, counted in up to 4,096 equal runs of frames from address zero.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct PageMap {
    /// Frames in a run.
    pub frames_per_cell: u64,
    /// A count for each run.
    #[serde(flatten)]
    pub cells: ByFormat<Vec<u64>>,
    /// Those that were freed and not used since, if that is known.
    pub free: Option<Vec<u64>>,
}

impl PageMap {
    /// The count of one format in each run.
    pub fn cells(&self, format: Format) -> &[u64] {
        [&self.cells.flat, &self.cells.uneven, &self.cells.full][format as usize]
    }
}
