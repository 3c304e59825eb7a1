//! What a run or a replay was asked for.

use serde::{Deserialize, Serialize};

use crate::Tier;

/// The options, with sizes in bytes. Some are only a run's, and some only a replay's.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Config {
    /// The program and its arguments.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub command: Option<Vec<String>>,
    /// What protected memory.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mode: Option<String>,
    /// Local RAM.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub memory: Option<u64>,
    /// When protection was to start: at the `boot`, or at the `mark`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub start: Option<String>,
    /// What the guest's clock followed: the `host` or the `model`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clock: Option<String>,
    /// What a load of a freed frame was to do: `trip` the kill switch, or get a `report`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub freed: Option<String>,
    /// The guest's CPUs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cpus: Option<u64>,
    /// The driver that was loaded.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub driver: Option<String>,
    /// What was added to the kernel's command line.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub append: Option<String>,
    /// The trace's path.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trace: Option<String>,
    /// The trace's format.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub format: Option<String>,
    /// The last-level cache, if one was modelled.
    pub llc: Option<u64>,
    /// The pool, or zero.
    pub pool: u64,
    /// What the guest made of it: `ram` or `dax`.
    pub pool_as: Option<String>,
    /// Swap, or zero. What goes there leaves protection.
    pub swap: u64,
    /// The dynamic area, unless the device is another program's or there is none.
    pub dynamic: Option<u64>,
    /// That device's chance of a stealth reset.
    pub reset_log2: Option<ResetChance>,
    /// Its seed.
    pub seed: Option<u64>,
    /// The kind of attack.
    pub inject: Option<String>,
    /// The tier that it was aimed at.
    pub inject_tier: Option<Tier>,
}

/// How often a leading increment resets its page.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(untagged)]
pub enum ResetChance {
    /// Once in two to the power of this.
    Log2(u32),
    /// `never`, or as `recorded` in a trace.
    Word(String),
}

impl From<Option<u32>> for ResetChance {
    fn from(log2: Option<u32>) -> Self {
        log2.map_or_else(|| Self::Word("never".to_owned()), Self::Log2)
    }
}
