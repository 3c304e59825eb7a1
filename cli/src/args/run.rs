//! The command line. Every value is checked here, before anything starts.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Parser, Subcommand, ValueEnum, value_parser};
use serde::Serialize;
use toleo_abi::{DEFAULT_DYNAMIC_SIZE, STEALTH_BITS};
use toleo_engine::{Geometry, LLC_SET_SIZE};

use crate::outcome::Usage;
use crate::size::Size;

const LLC_PER_CPU: u64 = 2 << 20;
/// The kernel takes 2047 bytes, and the rest are ours.
const MAX_APPEND: usize = 1800;
const MAX_SHARES: usize = 8;

/// Boots a Linux guest whose memory an emulated Toleo protects.
#[derive(Parser)]
#[command(version)]
pub struct Args {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Boot a guest and run a command in it, or a shell
    #[command(
        after_help = "The exit code is the command's, except: 120 violation, 121 kernel panic, \
        122 device lost, 123 device full, 124 timeout, 125 our own failure, 2 wrong usage."
    )]
    Run(Box<RunArgs>),
    /// Run a device on its own, for up to four guests
    Device(DeviceArgs),
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// Encryption, MACs and freshness
    Toleo,
    /// The cache model only
    None,
    /// Plain QEMU
    Off,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum, Serialize)]
#[serde(rename_all = "snake_case")]
#[value(rename_all = "snake_case")]
pub enum Driver {
    /// Ours
    Toleo,
    /// The kernel's driver for any CXL memory
    CxlPci,
    /// No driver, so nothing is ever downgraded
    None,
}

/// The chance of a stealth reset, as a negative power of two.
#[derive(Clone, Copy)]
pub struct ResetLog2(Option<u32>);

#[derive(clap::Args)]
#[command(next_help_heading = "Device")]
pub struct StoreArgs {
    /// The dynamic area for uneven and full entries, up to 1T [default: the paper's 93.3G]
    #[arg(long, value_name = "SIZE")]
    dynamic: Option<Size>,
    /// A leading increment resets its page with chance 2^-N [default: 20]
    #[arg(long, value_name = "N|never", value_parser = reset_log2)]
    reset_log2: Option<ResetLog2>,
    /// Seeds when stealth resets happen. Keys and versions are never seeded
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
}

#[derive(clap::Args)]
pub struct DeviceArgs {
    /// Where to listen. The device's public key is written beside it, to SOCKET.pub
    #[arg(long, required_unless_present = "embedded")]
    pub socket: Option<PathBuf>,
    /// Serve one host on the listener that is standard input, and print the public key
    #[arg(long, hide = true, conflicts_with = "socket")]
    pub embedded: bool,
    #[command(flatten)]
    pub store: StoreArgs,
}

#[derive(clap::Args)]
pub struct RunArgs {
    /// What protects memory
    #[arg(long, default_value = "toleo")]
    pub mode: Mode,
    /// Guest RAM, from 128M to 128G
    #[arg(long, value_name = "SIZE", default_value = "512M", value_parser = memory)]
    pub memory: Size,
    /// Guest CPUs, up to 64
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u8).range(1..=64))]
    pub cpus: u8,
    /// All on-chip data cache, from 16K to 1G [default: 2M for each CPU]
    #[arg(long, value_name = "SIZE", value_parser = llc)]
    llc: Option<Size>,
    /// The driver to load [default: toleo in the mode toleo, else none]
    #[arg(long)]
    driver: Option<Driver>,
    /// Keep the untrusted DRAM in this file
    #[arg(long, value_name = "FILE")]
    pub dram: Option<PathBuf>,
    /// At the end, decrypt all of DRAM and compare it with guest RAM
    #[arg(long)]
    pub verify: bool,
    /// Let the guest write to this directory
    #[arg(long, value_name = "DIR", value_parser = directory)]
    pub share: Vec<PathBuf>,
    /// Give the command a terminal
    #[arg(long, short)]
    pub tty: bool,
    /// Stop with 124 this long after the boot began
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub timeout: Option<Duration>,
    /// Write the run's figures as JSON
    #[arg(long, value_name = "FILE")]
    pub stats: Option<PathBuf>,
    /// Print no summary
    #[arg(long, short)]
    pub quiet: bool,

    #[command(flatten)]
    pub store: StoreArgs,
    /// Use the device that `toleo device` serves here
    #[arg(long, value_name = "SOCKET", conflicts_with_all = ["dynamic", "reset_log2"])]
    pub device: Option<PathBuf>,

    /// Build this kernel source with the driver, and boot it
    #[arg(long, value_name = "DIR", value_parser = kernel_tree, help_heading = "Kernel")]
    pub kernel_tree: Option<PathBuf>,
    /// Build the kernel with these options too
    #[arg(long, value_name = "FRAGMENT", value_parser = fragment, help_heading = "Kernel")]
    pub kconfig: Vec<PathBuf>,
    /// Add to the kernel's command line
    #[arg(long, value_name = "TEXT", help_heading = "Kernel")]
    pub append: Vec<String>,
    /// Write the kernel's console to this file
    #[arg(long, value_name = "FILE", help_heading = "Kernel")]
    pub console: Option<PathBuf>,
    /// Wait for gdb on this loopback port before the command starts; 0 for any free port
    #[arg(long, value_name = "PORT", num_args = 0..=1, default_missing_value = "1234", help_heading = "Kernel")]
    pub gdb: Option<u16>,

    /// The program and its arguments, after `--`
    #[arg(last = true, help_heading = "Arguments")]
    pub command: Vec<OsString>,
}

impl StoreArgs {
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

impl RunArgs {
    /// Checks the options that depend on each other.
    pub fn check(&self) -> Result<(), Usage> {
        self.store.config(1)?;
        let refusal = if self.mode != Mode::Toleo && (self.dram.is_some() || self.verify) {
            "only '--mode toleo' has a DRAM image: leave out --dram and --verify".to_owned()
        } else if self.append.join(" ").len() > MAX_APPEND {
            format!("--append takes at most {MAX_APPEND} bytes")
        } else if self.share.len() > MAX_SHARES {
            format!("--share can be given at most {MAX_SHARES} times: share a common parent")
        } else {
            return Ok(());
        };
        Err(Usage(refusal))
    }

    pub fn driver(&self) -> Driver {
        self.driver.unwrap_or(if self.mode == Mode::Toleo { Driver::Toleo } else { Driver::None })
    }

    /// Without protection there is a device only if something asks for it.
    pub fn has_device(&self) -> bool {
        self.mode == Mode::Toleo || self.driver() != Driver::None || self.device.is_some()
    }

    pub fn geometry(&self) -> Geometry {
        let llc = self.llc.map_or(LLC_PER_CPU * u64::from(self.cpus), |size| size.0);
        Geometry { memory: self.memory.0, cpus: self.cpus.into(), llc }
    }
}

fn memory(text: &str) -> Result<Size, String> {
    let size: Size = text.parse()?;
    let fits = ((128 << 20)..=(128 << 30)).contains(&size.0) && size.0 % (1 << 20) == 0;
    fits.then_some(size).ok_or_else(|| "give a whole number of MiB from 128M to 128G".to_owned())
}

fn llc(text: &str) -> Result<Size, String> {
    let size: Size = text.parse()?;
    let fits = ((16 << 10)..=(1 << 30)).contains(&size.0) && size.0 % LLC_SET_SIZE == 0;
    fits.then_some(size).ok_or_else(|| "give a whole number of KiB from 16K to 1G".to_owned())
}

fn reset_log2(text: &str) -> Result<ResetLog2, String> {
    match text.parse() {
        _ if text.eq_ignore_ascii_case("never") => Ok(ResetLog2(None)),
        Ok(log2 @ ..=STEALTH_BITS) => Ok(ResetLog2(Some(log2))),
        _ => Err(format!("give 0 to {STEALTH_BITS}, or never")),
    }
}

fn seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().filter(|seconds| *seconds > 0.0 && *seconds <= 1e9);
    seconds
        .map(Duration::from_secs_f64)
        .ok_or_else(|| "give a number of seconds above 0".to_owned())
}

fn directory(text: &str) -> Result<PathBuf, String> {
    match std::fs::canonicalize(text).map_err(|error| error.to_string())? {
        path if path.parent().is_none() => Err("name a directory below /".to_owned()),
        path if path.is_dir() => Ok(path),
        _ => Err("it is not a directory".to_owned()),
    }
}

fn kernel_tree(text: &str) -> Result<PathBuf, String> {
    match directory(text)? {
        tree if !tree.join("Kconfig").is_file() || !tree.join("rust/kernel").is_dir() => {
            Err("name the top of a Linux source tree that has rust/".to_owned())
        }
        tree if tree.join(".config").exists() => {
            Err("the tree has been configured in place, and kbuild builds elsewhere only from a clean one: \
                 save its .config and run 'make mrproper', or use a 'git worktree'".to_owned())
        }
        tree => Ok(tree),
    }
}

fn fragment(text: &str) -> Result<PathBuf, String> {
    match std::fs::metadata(text).map_err(|error| error.to_string())? {
        file if file.is_file() && file.len() <= 1 << 20 => Ok(text.into()),
        _ => Err("name a file of CONFIG_ lines, of at most 1 MiB".to_owned()),
    }
}
