//! A store's sizes and its chance of a reset.

use std::io;

use toleo_abi::{DEFAULT_DYNAMIC_SIZE, MAX_HOSTS, STEALTH_BITS};

/// The smallest dynamic area for each host. Below it, reclaim cannot keep ahead of the pages that
/// it upgrades itself.
pub const MIN_DYNAMIC_SIZE: u64 = 16 << 10;
const MAX_DYNAMIC_SIZE: u64 = 1 << 40;

/// How a store is built.
#[derive(Clone, Copy, Debug)]
pub struct Config {
    /// Bytes in the dynamic area.
    pub dynamic_size: u64,
    /// How many hosts may attach.
    pub hosts: usize,
    /// A leading increment resets its page with chance 2^-this.
    pub reset_log2: Option<u32>,
    /// Decides when those resets happen. The versions themselves are never seeded.
    pub seed: Option<u64>,
}

impl Default for Config {
    fn default() -> Self {
        Self { dynamic_size: DEFAULT_DYNAMIC_SIZE, hosts: 1, reset_log2: Some(20), seed: None }
    }
}

/// Why a store cannot be built.
#[derive(Debug, thiserror::Error)]
pub enum ConfigError {
    /// The dynamic area is too small or too large.
    #[error("a dynamic area of {size} bytes cannot work: give between {}K and 1T", .least >> 10)]
    DynamicSize {
        /// What was asked for.
        size: u64,
        /// The smallest that works.
        least: u64,
    },
    /// There are no hosts, or too many.
    #[error("a device serves 1 to {MAX_HOSTS} hosts, not {0}")]
    Hosts(usize),
    /// Resets would be too rare to come before the versions wrap.
    #[error("a reset chance of 2^-{0} is out of range: give 0 to {STEALTH_BITS}, or never")]
    ResetLog2(u32),
    /// The address space is limited.
    #[error(
        "cannot reserve address space for the version store ({0}): lift 'ulimit -v' and strict overcommit"
    )]
    Map(#[from] io::Error),
}

impl Config {
    /// Checks the values without building anything.
    pub fn check(&self) -> Result<(), ConfigError> {
        let least = MIN_DYNAMIC_SIZE * if self.hosts > 1 { 2 * MAX_HOSTS as u64 } else { 1 };
        match *self {
            Self { hosts, .. } if !(1..=MAX_HOSTS).contains(&hosts) => {
                Err(ConfigError::Hosts(hosts))
            }
            Self { dynamic_size: size, .. } if !(least..=MAX_DYNAMIC_SIZE).contains(&size) => {
                Err(ConfigError::DynamicSize { size, least })
            }
            Self { reset_log2: Some(log2), .. } if log2 > STEALTH_BITS => {
                Err(ConfigError::ResetLog2(log2))
            }
            _ => Ok(()),
        }
    }
}
