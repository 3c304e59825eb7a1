//! The memory-protection engine: the part of the trusted processor between its caches and DRAM.
//!
//! An emulator computes on plaintext in [`GuestRam`] and reports each access to the [`Engine`]. A
//! model of the last-level cache turns those into fills and write-backs, which keep the protected
//! image in the [`Dram`] file under versions that the device grants.
//!
//! `protection` is what a processor would do, and no more. The `instruments` stand beside it, and
//! reach it only through `probes`.

mod access;
#[cfg(feature = "audit")]
pub mod audit;
mod cipher;
#[allow(unsafe_code)]
mod claim;
pub mod control;
mod dram;
mod engine;
mod helper;
mod instruments;
mod llc;
mod lock;
mod map;
mod no_versions;
mod probes;
mod protection;
mod ram;
#[allow(unsafe_code)]
mod shared;

pub use access::{Access, Line};
pub use cipher::{Cipher, Mac, Nonce, UpperVersion};
pub use dram::{Dram, DramLayout};
pub use engine::{Engine, Geometry};
#[doc(hidden)]
pub use helper::Help;
pub use llc::{Cpu, Flush, LLC_SET_SIZE, Place};
pub use map::{LOW_RAM_LIMIT, MAX_POOL, MemoryMap, POOL_UNIT};
pub use no_versions::NoVersions;
pub use ram::GuestRam;
pub use toleo_caches as caches;
pub use toleo_control::{Attack, Cause, Injection, Stop};
pub use toleo_counters::{
    ByFormat, Census, EngineCounters, FormatMap, Injected, Owners, Report, Tier, TierFigures,
    Tiers, Verification,
};
pub use toleo_journal::Step;
