//! `toleo kconfig`: what a kernel needs.

use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail};
use toleo_launcher::Usage;

use crate::output::{note, print};
use crate::program::installation;

const EXIT_LACKING: u8 = 1;

#[derive(clap::Args)]
#[command(after_help = "The exit code is 1 if the boot or the driver lacks something.")]
pub struct KconfigArgs {
    /// Print only what this .config lacks. It may be compressed with gzip, and hold up to 4 MiB
    config: Option<PathBuf>,
}

/// Returns the exit code.
pub fn run(args: &KconfigArgs) -> Result<u8> {
    let mut script = Command::new(installation()?.source("images/build.sh")?);
    let config = args.config.as_ref().map(std::path::absolute).transpose()?;
    script.arg("needs").arg(config.unwrap_or_default()).stdin(Stdio::inherit());
    let output = script.output().context("cannot run build.sh")?;
    if !output.status.success() {
        let why = String::from_utf8_lossy(&output.stderr).replace("\nremedy:", ":");
        bail!(Usage(why.trim().trim_start_matches("cause: ").to_owned()));
    }
    let fragment = String::from_utf8_lossy(&output.stdout);
    print(&fragment)?;
    let is_option = |line: &str| line.trim_start_matches("# ").starts_with("CONFIG_");
    let lacks = args.config.is_some() && fragment.lines().any(is_option);
    if args.config.is_some() && !lacks {
        note("toleo: it has what the boot and the driver need\n");
    }
    Ok(if lacks { EXIT_LACKING } else { 0 })
}
