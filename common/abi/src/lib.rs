//! Toleo's registers, mailbox payloads and constants.
//!
//! This is the one source for the driver, the device and the engine. The driver includes it as a
//! module, so it has no dependencies and never names `crate`.

#![cfg_attr(not(MODULE), no_std)]

pub mod cxl;
pub mod doorbell;
pub mod event;
pub mod mailbox;
pub mod mark;
pub mod mmr;
mod page;
pub mod pool;
pub mod uapi;

pub use page::{Format, LineAddr, Pfn, UpgradedPage, set_bits};

/// Bytes in a cache line.
pub const LINE_SIZE: usize = 64;
/// Bytes in a page.
pub const PAGE_SIZE: usize = 4096;
/// Cache lines in a page.
pub const LINES_PER_PAGE: usize = PAGE_SIZE / LINE_SIZE;

/// Width of a stealth version.
pub const STEALTH_BITS: u32 = 27;
/// Width of an upper version.
pub const UPPER_BITS: u32 = 37;

/// Bytes in a flat entry. Every protected page has one.
pub const FLAT_ENTRY_SIZE: usize = 12;
/// Bytes in an uneven entry: 64 offsets of 7 bits.
pub const UNEVEN_ENTRY_SIZE: usize = 56;
/// Bytes in a full entry: 64 versions of 27 bits.
pub const FULL_ENTRY_SIZE: usize = 216;

/// Hosts that can share a device.
pub const MAX_HOSTS: usize = 4;
/// Pages in a host's range: a quarter of the 8/9 of 28 TiB that MACs leave for data.
pub const HOST_PAGES: u64 = (28 << 40) / 9 * 8 / PAGE_SIZE as u64 / MAX_HOSTS as u64;
/// Bytes in the flat array.
pub const FLAT_ARRAY_SIZE: u64 = HOST_PAGES * (MAX_HOSTS * FLAT_ENTRY_SIZE) as u64;
/// Bytes in the paper's device.
pub const DEFAULT_CAPACITY: u64 = 168 << 30;
/// Bytes that the paper's device has left for uneven and full entries.
pub const DEFAULT_DYNAMIC_SIZE: u64 = DEFAULT_CAPACITY - FLAT_ARRAY_SIZE;
