//! What the guest tests share. The scenarios themselves are in the `toleo-guest` program, which the
//! guest finds among the host's files.

pub use toleo_bench::soak;
pub use toleo_harness::*;

/// The high half of every word that a scenario writes, so that plaintext can be searched for.
pub const MARKER: u32 = u32::from_le_bytes(*b"tOlE");
