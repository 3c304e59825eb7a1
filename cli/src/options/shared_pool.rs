//! The option that gives a device a pool for all its hosts.

use std::sync::Arc;

use anyhow::Result;
use toleo_launcher::host::Size;
use toleo_server::Device;

use super::values::pool;

#[derive(clap::Args)]
#[command(next_help_heading = "Pool")]
pub struct SharedPoolArg {
    /// One pool for all hosts, of which each owns nothing at first: a multiple of 256M, up to 120G
    #[arg(long, value_name = "SIZE", value_parser = pool)]
    shared_pool: Option<Size>,
}

impl SharedPoolArg {
    pub fn bytes(&self) -> u64 {
        self.shared_pool.map_or(0, |size| size.0)
    }

    pub fn device(&self, config: toleo_trip::Config) -> Result<Arc<Device>> {
        Ok(Device::with_shared_pool(config, self.bytes())?)
    }
}
