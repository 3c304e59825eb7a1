//! The whole file.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{
    Attestation, ByFormat, Clock, Config, Discarded, Dump, EngineCounters, FastForward, Filled,
    Injected, Model, OutOfMemory, Owners, PageMap, Peak, RaisedFault, Region, Requests, Sample,
    Seconds, SharedPool, Tiers, Unprotected, Verification, Violation, to_table,
};

/// The value of [`Stats::schema`]. Keys are only ever added to it.
pub const SCHEMA: u64 = 1;

/// A run or a replay. The `model` and the `clock` are modelled, and the `metrics` are the guest's
/// own. All the rest is counted, from the start of protection.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
#[cfg_attr(test, schemars(extend("required" = ["schema", "outcome", "exit_code"])))]
pub struct Stats {
    /// The format's version: 1.
    pub schema: u64,
    /// How it ended: `exited`, `violation`, `panic`, `device-lost`, `device-full`, `timeout`,
    /// `failure` or `interrupted`.
    pub outcome: String,
    /// The exit code of `toleo`.
    pub exit_code: i64,
    /// What went wrong, unless the command exited.
    pub message: Option<String>,
    /// Who tripped the kill switch.
    pub violation: Option<Violation>,
    /// Under `--freed report`, the first load of a freed frame from each of up to 100 places.
    pub freed_loads: Vec<Violation>,
    /// The core, if one was written.
    pub dump: Option<Dump>,
    /// The run's name.
    pub label: Option<String>,
    /// What was asked for.
    pub config: Config,
    /// The host's time.
    pub seconds: Seconds,
    /// The guest's own time, if the model drove its clock.
    pub clock: Option<Clock>,
    /// Each name that `toleoctl metric` gave, with its last value.
    pub metrics: BTreeMap<String, f64>,
    /// Boots after the first. All figures but the metrics, the faults and the list of freed
    /// loads are the last boot's.
    pub reboots: u32,
    /// The kernel's release, if it booted.
    pub kernel: Option<String>,
    /// How the host's files got in: `virtiofs` or `9p`.
    pub files: Option<String>,
    /// The first line of the first warning on its console.
    pub kernel_report: Option<String>,
    /// The device, if the engine had one.
    pub device: Option<Attestation>,
    /// Memory that the guest had, and the engine did not watch.
    pub unprotected: Vec<Unprotected>,
    /// What ran before protection started, if that waited for a mark.
    pub fast_forward: Option<FastForward>,
    /// The files whose changes were thrown away, if the command ended.
    pub discarded: Option<Discarded>,
    /// File systems in guest RAM that ran out of room.
    pub filled: Vec<Filled>,
    /// Who lacked memory in the guest.
    pub out_of_memory: OutOfMemory,
    /// Each fault that was raised, in their order.
    pub faults: Vec<RaisedFault>,
    /// Where an attack struck.
    pub injected: Option<Injected>,
    /// DRAM, decrypted and compared with guest RAM.
    pub verify: Option<Verification>,
    /// Touched pages at the end.
    pub pages: ByFormat,
    /// The most that was in use at once.
    pub peak: Peak,
    /// As the device counts them.
    pub requests: Requests,
    /// As the engine counts them.
    pub engine: EngineCounters,
    /// Each tier's part of these.
    pub tiers: Tiers,
    /// This host's blocks, if its pool is shared.
    pub shared_pool: Option<SharedPool>,
    /// What lay between the guest's marks.
    pub region: Option<Region>,
    /// Whose the pages are, at the end of the region or the run.
    pub owners: Option<Owners>,
    /// Up to 512 moments.
    pub timeline: Vec<Sample>,
    /// Where the pages are, at the end of the region or the run.
    pub map: Option<PageMap>,
    /// What the run would cost in hardware.
    pub model: Option<Model>,
}

impl Stats {
    /// The file's text, with one key on a line: the map and the timeline would take thousands if
    /// they were laid out.
    pub fn to_json(&self) -> String {
        let lines = to_table(self).into_iter().map(|(key, value)| format!("  \"{key}\": {value}"));
        format!("{{\n{}\n}}\n", Vec::from_iter(lines).join(",\n"))
    }
}
