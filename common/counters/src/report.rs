//! What the engine counts. None of it depends on a key or a version's value.

use serde::{Deserialize, Serialize};

use crate::{Census, Counters, Tiers};

/// Events in the engine since protection started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default)]
pub struct EngineCounters {
    /// Loads and stores, once for each line that they touch. A CPU adds its own when it misses.
    pub accesses: u64,
    /// LLC misses.
    pub fills: u64,
    /// Those in frames that a program has reached since they were last freed.
    pub user_fills: u64,
    /// Dirty lines that left the LLC.
    pub write_backs: u64,
    /// Pages re-encrypted because the device reset them by chance.
    pub stealth_resets: u64,
    /// Times that the kill switch tripped: at most once.
    pub violations: u64,
    /// Lines re-encrypted for stealth resets and REKEYs.
    pub reencrypted_lines: u64,
    /// Lines found changed with no store seen (DMA, the page walker), and taken in as writes.
    pub unseen_writes: u64,
    /// Kernel loads of one word of a freed frame, which read zeros.
    pub freed_word_loads: u64,
    /// Other loads of a freed frame, which read zeros because of `--freed report`.
    pub freed_loads: u64,
    /// Fills whose version was in the TLB extension and, if needed, the overflow buffer.
    pub version_hits: u64,
    /// Fills that sent a READ.
    pub version_misses: u64,
    /// Fills and write-backs whose MAC block was cached.
    pub mac_hits: u64,
    /// Those whose block was not.
    pub mac_misses: u64,
    /// Write-backs that wait for space now.
    pub held: u64,
    /// The most that waited at once.
    pub held_peak: u64,
    /// The longest that one waited, in microseconds.
    pub held_longest_us: u64,
}

/// An attack that has been carried out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Injected {
    /// The physical address of the line.
    pub address: u64,
    /// Whether a CPU fetched the line before it was written again or freed.
    pub used: bool,
}

/// The DRAM file, decrypted and compared with guest RAM.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Verification {
    /// Lines that were verified and decrypted.
    pub lines: u64,
    /// Lines that differ from guest RAM, because a change to them has not been seen yet.
    pub differing_lines: u64,
    /// The frames of those lines, up to 4096 of them.
    pub differing_frames: Vec<u64>,
}

/// One host's part in a shared pool. Each is in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default)]
pub struct SharedPool {
    /// The whole pool.
    pub size: u64,
    /// What the host owns at the end.
    pub owned: u64,
    /// The most that it owned at once.
    pub peak: u64,
    /// What it has taken in all.
    pub taken: u64,
    /// What it has given back.
    pub given: u64,
}

/// The state of a run.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    /// The engine's counters.
    pub engine: EngineCounters,
    /// The device's counters for this host, as last read.
    pub device: Counters,
    /// Each tier's part of both.
    pub tiers: Tiers,
    /// The host's blocks, if its pool is shared.
    pub shared_pool: Option<SharedPool>,
    /// How often the link has had new keys since its first.
    pub key_refreshes: u64,
    /// What an injected attack did, once it has found its moment.
    pub injected: Option<Injected>,
    /// The pages by place and owner, at a mark or the end of a run with a device.
    pub census: Option<Census>,
    /// The result of comparing DRAM with guest RAM.
    pub verification: Option<Verification>,
}
