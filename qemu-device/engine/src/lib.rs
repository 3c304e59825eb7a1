//! The memory-protection engine: the part of the trusted processor between its caches and DRAM.
//!
//! An emulator computes on plaintext in [`GuestRam`] and reports each access to the [`Engine`]. A
//! model of the last-level cache turns those into fills and write-backs, which keep the protected
//! image in the [`Dram`] file under versions that the device grants.

#[cfg(feature = "audit")]
pub mod audit;
pub mod caches;
mod census;
mod cipher;
pub mod control;
mod dram;
mod engine;
mod injection;
mod journal;
mod llc;
mod map;
mod no_versions;
mod protection;
mod ram;
mod report;
#[allow(unsafe_code)]
mod shared;
mod stop;
mod tiers;

pub use census::{ByFormat, Census, FormatMap, Owners};
pub use cipher::{Cipher, Mac, Nonce, UpperVersion};
pub use dram::{Dram, DramLayout};
pub use engine::{Access, Engine, Geometry};
pub use injection::{Attack, Injected, Injection};
pub use journal::Step;
pub use llc::{Cpu, Flush, LLC_SET_SIZE, Place};
pub use map::{LOW_RAM_LIMIT, MAX_POOL, MemoryMap, POOL_UNIT};
pub use no_versions::NoVersions;
pub use ram::GuestRam;
pub use report::{EngineCounters, Report, Verification};
pub use stop::{Cause, Stop};
pub use tiers::{Tier, TierFigures, Tiers};

/// The bytes of a cache line.
pub type Line = [u8; toleo_abi::LINE_SIZE];
