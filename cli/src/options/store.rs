//! The options that describe a device.

use toleo_abi::DEFAULT_DYNAMIC_SIZE;
use toleo_launcher::host::Size;
use toleo_launcher::{Usage, limits};

/// The chance of a stealth reset, as a negative power of two.
#[derive(Clone, Copy)]
pub struct ResetLog2(Option<u32>);

#[derive(clap::Args)]
#[command(next_help_heading = "Device")]
pub struct StoreArgs {
    /// The dynamic area for uneven and full entries, up to 1T [default: the paper's 93.3G]
    #[arg(long, value_name = "SIZE")]
    dynamic: Option<Size>,
    /// Each rise of a page's highest version causes a stealth reset with chance 2^-N [default: 20]
    #[arg(long, value_name = "N|never", value_parser = reset_log2)]
    reset_log2: Option<ResetLog2>,
    /// Seeds when stealth resets and --inject happen. Keys and versions are never seeded
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
}

impl StoreArgs {
    pub const fn has_reset_chance(&self) -> bool {
        self.reset_log2.is_some()
    }

    /// The store for a device with this many hosts.
    pub fn config(&self, hosts: usize) -> Result<toleo_trip::Config, Usage> {
        let default = toleo_trip::Config::default();
        let config = toleo_trip::Config {
            dynamic_size: self.dynamic.map_or(DEFAULT_DYNAMIC_SIZE, |size| size.0),
            reset_log2: self.reset_log2.map_or(default.reset_log2, |log2| log2.0),
            seed: self.seed,
            hosts,
        };
        config.check().map(|()| config).map_err(|error| Usage(format!("--dynamic: {error}")))
    }
}

fn reset_log2(text: &str) -> Result<ResetLog2, String> {
    if text.eq_ignore_ascii_case("never") {
        return Ok(ResetLog2(None));
    }
    let log2 = text.parse().unwrap_or(u32::MAX);
    limits::reset_log2(log2).map(|()| ResetLog2(Some(log2)))
}
