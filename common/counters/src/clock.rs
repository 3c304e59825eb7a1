//! The guest's own time, in a run whose clock the model drives.

use serde::{Deserialize, Serialize};

use crate::{Buses, Load};

/// The guest's time under `--clock model`, and where it went. All of it is modelled.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Clock {
    /// The scheme whose costs the guest paid.
    pub scheme: String,
    /// The guest's time from the start of protection to the end.
    pub seconds: f64,
    /// The guest's time between its marks, if it marked a region.
    pub region_seconds: Option<f64>,
    /// The instructions that its CPUs ran from the start of protection on.
    pub instructions: u64,
    /// What its CPUs did with their time.
    pub spent: Spent,
    /// How busy the guest kept each bus.
    pub load: Load,
    /// The buses that it saturated.
    pub saturated: Buses,
}

/// Seconds of the guest's time, summed over its CPUs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Spent {
    /// Dispatching instructions at full width.
    pub instructions: f64,
    /// Waiting within the core: for hits in the caches, for earlier results, and after mispredicted
    /// branches.
    pub caches: f64,
    /// Waiting for memory.
    pub memory: f64,
    /// The stated cost of waits for the host's files, disks and devices.
    pub host: f64,
    /// Idle.
    pub idle: f64,
}

impl Spent {
    /// All five together.
    pub fn total(&self) -> f64 {
        self.instructions + self.caches + self.memory + self.host + self.idle
    }
}
