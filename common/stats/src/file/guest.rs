//! Where a guest fell short of a protected host.

use serde::{Deserialize, Serialize};

/// Memory that a guest can use, and that the engine does not watch.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Unprotected {
    /// The id of its backend in QEMU.
    pub name: String,
    /// Its size.
    pub bytes: u64,
}

/// The part of a command that ran unwatched, under `--start mark`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct FastForward {
    /// Whether the mark came. If not, nothing was protected or counted.
    pub marked: bool,
    /// The host's time from the command's start to that of protection, or else to its end.
    pub seconds: f64,
}

/// Files that the command made, changed or deleted outside a shared directory.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Discarded {
    /// How many there are.
    pub count: u64,
    /// The first few.
    pub paths: Vec<String>,
}

/// A file system in guest RAM that ran out of room.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Filled {
    /// `overlay` or `shm`.
    pub volume: String,
    /// What it ran out of: `bytes` or `files`.
    pub unit: String,
    /// How many of those it holds.
    pub capacity: u64,
}

/// Who lacked memory in the guest.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct OutOfMemory {
    /// Programs that the kernel killed for it.
    pub killed: Vec<String>,
    /// Programs that asked for more at once than the guest has.
    pub refused: Vec<String>,
    /// Whether the kernel itself could not go on.
    pub kernel: bool,
}

/// The core that `--dump` has written.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Dump {
    /// The file.
    pub path: String,
    /// The shell command that opens it in drgn.
    pub command: String,
    /// What drgn lacks to make sense of it, if anything.
    pub lacks: Option<String>,
}
