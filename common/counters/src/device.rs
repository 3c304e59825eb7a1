//! What the device counts.

use serde::{Deserialize, Serialize};
use toleo_abi::Format;

/// One host's pages and requests.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counters {
    /// Touched pages that are flat.
    pub flat: u64,
    /// Pages that are uneven.
    pub uneven: u64,
    /// Pages that are full.
    pub full: u64,
    /// The most uneven pages at once.
    pub peak_uneven: u64,
    /// The most full pages at once.
    pub peak_full: u64,
    /// The most bytes of the dynamic area in use at once.
    pub peak_bytes: u64,
    /// READs.
    pub reads: u64,
    /// UPDATEs granted.
    pub updates: u64,
    /// UPDATEs rejected.
    pub rejected: u64,
    /// UV_UPDATEs from the OS.
    pub uv_updates: u64,
    /// RESETs.
    pub resets: u64,
    /// REKEYs.
    pub rekeys: u64,
    /// Stealth resets by chance.
    pub stealth_resets: u64,
}

impl Counters {
    /// Bytes of the dynamic area in use.
    pub const fn used_bytes(&self) -> u64 {
        self.uneven * Format::Uneven.dynamic_bytes() + self.full * Format::Full.dynamic_bytes()
    }

    /// The count of the pages in a format.
    pub const fn pages(&mut self, format: Format) -> &mut u64 {
        match format {
            Format::Flat => &mut self.flat,
            Format::Uneven => &mut self.uneven,
            Format::Full => &mut self.full,
        }
    }
}

/// Requests, as the device counts them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Requests {
    /// READs.
    pub read: u64,
    /// UPDATEs granted.
    pub update: u64,
    /// UV_UPDATEs from the OS.
    pub uv_update: u64,
    /// RESETs.
    pub reset: u64,
    /// REKEYs.
    pub rekey: u64,
    /// UPDATEs rejected.
    pub rejected: u64,
}

impl From<&Counters> for Requests {
    fn from(device: &Counters) -> Self {
        Self {
            read: device.reads,
            update: device.updates,
            uv_update: device.uv_updates,
            reset: device.resets,
            rekey: device.rekeys,
            rejected: device.rejected,
        }
    }
}
