//! The events that the model's costs follow from.

use serde::{Deserialize, Serialize};

use crate::{ByFormat, Tiers};

/// What happened in the region of interest, or in all of a run that marks none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Counts {
    /// Instructions, if the source tells.
    pub instructions: Option<u64>,
    /// Lines read from memory.
    pub fills: u64,
    /// Lines written to it.
    pub write_backs: u64,
    /// MAC blocks fetched for fills.
    pub mac_fill_misses: u64,
    /// MAC blocks fetched for fills and write-backs.
    pub mac_misses: u64,
    /// Dirty MAC blocks that left the cache.
    pub mac_write_backs: u64,
    /// READs, by the format of their page.
    pub version_misses: ByFormat,
    /// Pages that the OS RESET.
    pub resets: u64,
    /// Pages re-encrypted for a REKEY or a stealth reset.
    pub reencryptions: u64,
    /// Fills whose leaf of the counter tree was not cached.
    pub tree_fill_misses: u64,
    /// Nodes that those fills fetched.
    pub tree_fill_reads: u64,
    /// Nodes fetched in all.
    pub tree_reads: u64,
    /// Dirty nodes that left the cache.
    pub tree_writes: u64,
}

impl Counts {
    /// Both tiers' events. Each tier has all the instructions.
    pub const fn of_both(Tiers { local, pool }: &Tiers<Self>) -> Self {
        Self {
            instructions: local.instructions,
            version_misses: ByFormat {
                flat: local.version_misses.flat + pool.version_misses.flat,
                uneven: local.version_misses.uneven + pool.version_misses.uneven,
                full: local.version_misses.full + pool.version_misses.full,
            },
            fills: local.fills + pool.fills,
            write_backs: local.write_backs + pool.write_backs,
            mac_fill_misses: local.mac_fill_misses + pool.mac_fill_misses,
            mac_misses: local.mac_misses + pool.mac_misses,
            mac_write_backs: local.mac_write_backs + pool.mac_write_backs,
            resets: local.resets + pool.resets,
            reencryptions: local.reencryptions + pool.reencryptions,
            tree_fill_misses: local.tree_fill_misses + pool.tree_fill_misses,
            tree_fill_reads: local.tree_fill_reads + pool.tree_fill_reads,
            tree_reads: local.tree_reads + pool.tree_reads,
            tree_writes: local.tree_writes + pool.tree_writes,
        }
    }

    /// Fills that sent a READ.
    pub const fn reads(&self) -> u64 {
        self.version_misses.flat + self.version_misses.uneven + self.version_misses.full
    }
}
