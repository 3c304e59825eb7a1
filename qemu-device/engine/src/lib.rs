//! The memory-protection engine: the part of the trusted processor between its caches and DRAM.
//!
//! An emulator computes on plaintext in [`GuestRam`] and reports each access to the [`Engine`]. A
//! model of the last-level cache turns those into fills and write-backs, which keep the protected
//! image in the [`Dram`] file under versions that the device grants.

#[cfg(feature = "audit")]
pub mod audit;
mod caches;
mod cipher;
pub mod control;
mod dram;
mod engine;
mod injection;
mod llc;
mod no_versions;
mod protection;
mod ram;
mod report;
mod stop;

pub use cipher::UpperVersion;
pub use dram::{Dram, DramLayout};
pub use engine::{Access, Engine, Geometry};
pub use injection::{Attack, Injected, Injection};
pub use llc::{Cpu, LLC_SET_SIZE};
pub use no_versions::NoVersions;
pub use ram::{GuestRam, LOW_RAM_LIMIT, MemoryMap};
pub use report::{EngineCounters, Report, Verification};
pub use stop::{Cause, Stop};

/// The bytes of a cache line.
type Line = [u8; toleo_abi::LINE_SIZE];

/// The positions of the set bits in a mask over a page's lines.
fn lines_in(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let line = (mask != 0).then(|| mask.trailing_zeros() as usize)?;
        mask &= mask - 1;
        Some(line)
    })
}
