//! Messages between an engine and the program that launched it. The guest has no part in them.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
pub use toleo_control::{Event, Order};
use toleo_link::PublicKey;

use crate::{Geometry, Injection, Tier};

/// The first message to the engine.
#[derive(Debug, Serialize, Deserialize)]
pub struct Setup {
    /// The machine.
    pub geometry: Geometry,
    /// Bytes in its pool, or zero.
    pub pool: u64,
    /// The file that holds guest RAM, and the pool after it.
    pub ram: PathBuf,
    /// False to have QEMU call a function that does nothing, which is the floor for any plugin.
    pub watch: bool,
    /// Whether the order to start takes effect only when the guest begins its region of interest.
    pub at_mark: bool,
    /// Where to write the run's [`Step`](crate::Step)s.
    pub journal: Option<PathBuf>,
    /// How to follow the cores, if the journal is to tell of them.
    pub cores: Option<CoreSetup>,
    /// `None` to model the caches only.
    pub protection: Option<ProtectionSetup>,
}

/// What the plugin needs to time the cores.
#[doc(hidden)]
#[derive(Debug, Serialize, Deserialize)]
pub struct CoreSetup {
    /// The modelled machine.
    pub parameters: toleo_timing::Parameters,
    /// The scheme that sets the guest's clock, if one does.
    pub clock: Option<String>,
}

/// What an engine needs to protect memory.
#[derive(Debug, Serialize, Deserialize)]
pub struct ProtectionSetup {
    /// A new DRAM file. `None` to keep the DRAM in the engine's own memory.
    pub dram: Option<PathBuf>,
    /// The image of the device's shared pool, if that is this host's pool.
    pub shared_pool: Option<PathBuf>,
    /// The device's socket, and the identity that it must prove. `None` for no freshness.
    pub device: Option<(PathBuf, PublicKey)>,
    /// Root certificates in DER. If there are any, they are trusted in place of that identity.
    pub roots: Vec<Vec<u8>>,
    /// An attack to carry out.
    pub injection: Option<Injection>,
    /// The tier that it aims at. `None` for either.
    pub aim: Option<Tier>,
    /// Whether a load of a freed frame is only reported.
    pub reports_freed_loads: bool,
    /// Whether QEMU stays after the kill switch, so that the launcher can read its registers.
    pub lingers: bool,
}
