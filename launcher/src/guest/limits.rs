//! The range of each setting. An error says what to give instead.

use std::ops::RangeInclusive;

use toleo_abi::{LINE_SIZE, STEALTH_BITS};
use toleo_engine::{LLC_SET_SIZE, MAX_POOL, POOL_UNIT};

use crate::host::Usage;

/// Of a guest's CPUs.
pub const CPUS: RangeInclusive<i64> = 1..=64;
/// Of the MiB for translated code.
pub const CODE_CACHE: RangeInclusive<i64> = 16..=1024;

/// Local RAM that a guest needs before any of it goes to the pool.
const RAM_FOR_THE_KERNEL: u64 = 96 << 20;
/// The kernel keeps a 64th of the pool's size in local RAM, and that may take half of the rest.
const POOL_FOR_EACH_BYTE: u64 = 32;

fn demand(holds: bool, remedy: impl Into<String>) -> Result<(), String> {
    if holds { Ok(()) } else { Err(remedy.into()) }
}

pub(crate) fn within(number: i64, range: RangeInclusive<i64>) -> Result<(), String> {
    demand(range.contains(&number), format!("give {} to {}", range.start(), range.end()))
}

/// Checks a size of local RAM.
pub fn memory(bytes: u64) -> Result<(), String> {
    let fits = ((128 << 20)..=(128 << 30)).contains(&bytes) && bytes % (1 << 20) == 0;
    demand(fits, "give a whole number of MiB from 128M to 128G")
}

/// Checks a size of the cache.
pub fn llc(bytes: u64) -> Result<(), String> {
    let fits = ((16 << 10)..=(1 << 30)).contains(&bytes) && bytes % LLC_SET_SIZE == 0;
    demand(fits, "give a whole number of KiB from 16K to 1G")
}

/// Checks a size of the pool.
pub fn pool(bytes: u64) -> Result<(), String> {
    let below = (bytes / POOL_UNIT * POOL_UNIT).clamp(POOL_UNIT, MAX_POOL);
    let remedy = format!("give a multiple of 256M from 256M to 120G, such as {}M", below >> 20);
    demand(bytes == below, remedy)
}

/// Checks that `memory` bytes of local RAM can carry a pool.
pub fn pool_on(pool: u64, memory: u64) -> Result<(), Usage> {
    let spare = memory.saturating_sub(RAM_FOR_THE_KERNEL);
    let largest = spare.saturating_mul(POOL_FOR_EACH_BYTE) / POOL_UNIT * POOL_UNIT;
    let remedy = format!(
        "the kernel's records of the pool's pages lie in local RAM: with --memory {}M give \
         --pool a multiple of 256M up to {}M, or else give --memory {}M or more",
        memory >> 20,
        largest >> 20,
        (RAM_FOR_THE_KERNEL + pool / POOL_FOR_EACH_BYTE) >> 20,
    );
    demand(pool <= largest, remedy).map_err(Usage)
}

/// Checks a size of swap.
pub fn swap(bytes: u64) -> Result<(), String> {
    let fits = ((1 << 20)..=(1 << 40)).contains(&bytes) && bytes % (1 << 20) == 0;
    demand(fits, "give a whole number of MiB from 1M to 1T")
}

/// Checks a guest's name.
pub fn name(name: &str) -> Result<(), String> {
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
    demand(is_plain && (1..=64).contains(&name.len()), "give 1 to 64 of A-Z, a-z, 0-9, ., _ and -")
}

/// Checks the chance of a stealth reset.
pub fn reset_log2(log2: u32) -> Result<(), String> {
    demand(log2 <= STEALTH_BITS, format!("give 0 to {STEALTH_BITS}, or never"))
}

/// Checks a time.
pub fn seconds(seconds: f64) -> Result<(), String> {
    demand(seconds > 0.0 && seconds <= 1e9, "give a number of seconds above 0")
}

/// Checks the text that an attack is aimed at.
pub fn marker(text: &str) -> Result<(), String> {
    demand((1..=LINE_SIZE).contains(&text.len()), format!("give 1 to {LINE_SIZE} bytes"))
}
