//! The options that give a guest CXL memory.

use std::ffi::OsString;

use toleo_launcher::host::Size;
use toleo_launcher::{Choice, PoolUse};

use super::values::{choice, pool};

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Pool")]
pub struct PoolArgs {
    /// Add CXL memory: a multiple of 256M, up to 120G
    #[arg(long, value_name = "SIZE", value_parser = pool)]
    pool: Option<Size>,
    /// What the guest makes of the pool [default: ram]
    #[arg(long, value_name = "USE", requires = "pool", value_parser = choice::<PoolUse>())]
    pool_as: Option<PoolUse>,
}

impl PoolArgs {
    pub fn bytes(&self) -> u64 {
        self.pool.map_or(0, |size| size.0)
    }

    pub fn usage(&self) -> PoolUse {
        self.pool_as.unwrap_or(PoolUse::Ram)
    }

    /// The same, with a pool of this size if none was asked for.
    pub fn or(&self, bytes: u64) -> Self {
        Self { pool: self.pool.or(Some(Size(bytes))), ..*self }
    }

    /// The same options for another `toleo`.
    pub fn words(&self) -> Vec<OsString> {
        let size = self.pool.map(|size| format!("--pool={}", size.0));
        let usage = self.pool_as.map(|it| format!("--pool-as={}", it.name()));
        size.into_iter().chain(usage).map(OsString::from).collect()
    }
}
