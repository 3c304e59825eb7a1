//! The options that give a guest CXL memory.

use std::ffi::OsString;

use clap::ValueEnum;
use serde::Serialize;
use toleo_engine::{MAX_POOL, POOL_UNIT};

use crate::size::Size;
use crate::usage::Usage;

/// Local RAM that a guest needs before any of it goes to the pool.
const RAM_FOR_THE_KERNEL: u64 = 96 << 20;
/// The kernel keeps a 64th of the pool's size in local RAM, and that may take half of the rest.
const POOL_FOR_EACH_BYTE: u64 = 32;

#[derive(Clone, Copy, Default, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum PoolUse {
    /// Online as NUMA node 1
    #[default]
    Ram,
    /// A device-DAX file to map
    Dax,
}

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Pool")]
pub struct PoolArgs {
    /// Add CXL memory: a multiple of 256M, up to 120G
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub pool: Option<Size>,
    /// What the guest makes of the pool [default: ram]
    #[arg(long, value_name = "USE", requires = "pool")]
    pool_as: Option<PoolUse>,
}

fn size(text: &str) -> Result<Size, String> {
    let size: Size = text.parse()?;
    let below = (size.0 / POOL_UNIT * POOL_UNIT).clamp(POOL_UNIT, MAX_POOL);
    (size.0 == below).then_some(size).ok_or_else(|| {
        format!("give a multiple of 256M from 256M to 120G, such as {}M", below >> 20)
    })
}

impl PoolArgs {
    pub fn bytes(&self) -> u64 {
        self.pool.map_or(0, |size| size.0)
    }

    /// `None` if there is no pool.
    pub fn usage(&self) -> Option<PoolUse> {
        self.pool.map(|_| self.pool_as.unwrap_or_default())
    }

    /// Checks that `memory` bytes of local RAM can carry the pool.
    pub fn check(&self, memory: u64) -> Result<(), Usage> {
        let largest = (memory - RAM_FOR_THE_KERNEL) * POOL_FOR_EACH_BYTE / POOL_UNIT * POOL_UNIT;
        if self.bytes() <= largest {
            return Ok(());
        }
        Err(Usage(format!(
            "the kernel's records of the pool's pages lie in local RAM: with --memory {}M give \
             --pool a multiple of 256M up to {}M, or else give --memory {}M or more",
            memory >> 20,
            largest >> 20,
            (RAM_FOR_THE_KERNEL + self.bytes() / POOL_FOR_EACH_BYTE) >> 20,
        )))
    }

    /// The same options for another `toleo`.
    pub fn words(&self) -> Vec<OsString> {
        let usage = self.pool_as.and_then(|it| it.to_possible_value());
        let size = self.pool.map(|size| format!("--pool={}", size.0));
        let usage = usage.map(|it| format!("--pool-as={}", it.get_name()));
        size.into_iter().chain(usage).map(OsString::from).collect()
    }
}
