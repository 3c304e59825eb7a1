//! The command line. Every value is checked here, before anything starts.

mod kernel;
mod run;
mod store;
mod values;

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Parser, Subcommand, value_parser};

pub use self::kernel::{Kernel, KernelArgs};
pub use self::run::{Driver, Mode, RunArgs};
pub use self::store::StoreArgs;
pub use self::values::seconds;
use self::values::{directory, llc, memory};
use crate::outcome::Usage;
use crate::report::ReportArgs;
use crate::size::Size;
use crate::sweep::SweepArgs;

/// Boots a Linux guest whose memory an emulated Toleo protects.
#[derive(Parser)]
#[command(name = "toleo", version)]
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
    /// Start a device and several guests that share it
    #[command(
        after_help = "Each guest has its number in TOLEO_HOST, and its lines of output start with it. \
        The exit code is that of the first guest that did not give 0."
    )]
    Rack(RackArgs),
    /// Run the paper's evaluation under a real kernel
    Eval(crate::eval::EvalArgs),
    /// Drive a device from a memory trace, with no guest
    Replay(crate::replay::ReplayArgs),
    /// Show a running device's hosts
    Top(TopArgs),
    /// Run a grid of workloads, options and seeds, here or on Slurm
    Sweep(SweepArgs),
    /// Turn stats files into a page of charts, a CSV table and SVG files
    Report(ReportArgs),
    /// Run our guest tests or your own, each in a guest, and print KTAP
    Test(crate::test::TestArgs),
    /// Check this host, and say how to mend each fault
    #[command(
        after_help = "The exit code is 1 if there is a fault. A warning concerns only builds."
    )]
    Doctor,
    /// Show what downloads and builds take on the disk, or remove them
    Cache(crate::cache::CacheArgs),
    /// Print a shell's completion script
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Write the man pages
    #[command(hide = true)]
    ManPages { directory: PathBuf },
}

/// Reads the words that another `toleo` is to get, and refuses what it would refuse.
pub fn parse(words: impl IntoIterator<Item = OsString>) -> Result<Command, String> {
    let parsed = Args::try_parse_from(["toleo".into()].into_iter().chain(words));
    // The advice after clap's first paragraph is about the command line.
    let cause = |error: String| {
        error.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default().to_owned()
    };
    let command = parsed.map_err(|error| cause(error.to_string()))?.command;
    if let Command::Run(run) = &command {
        run.check().map_err(|Usage(why)| why)?;
    }
    Ok(command)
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
pub struct RackArgs {
    /// Guests, up to 4
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = value_parser!(u8).range(1..=4))]
    pub hosts: u8,
    /// Put the device's socket here, for `toleo top`
    #[arg(long)]
    pub socket: Option<PathBuf>,
    /// Each guest's RAM [default: 512M]
    #[arg(long, value_name = "SIZE", value_parser = memory)]
    pub memory: Option<Size>,
    /// Each guest's CPUs [default: 1]
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(1..=64))]
    pub cpus: Option<u8>,
    /// Each guest's cache [default: 2M for each CPU]
    #[arg(long, value_name = "SIZE", value_parser = llc)]
    pub llc: Option<Size>,
    /// Stop each guest with 124 after this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub timeout: Option<Duration>,
    /// Write each guest's figures to DIR/host-N.json
    #[arg(long, value_name = "DIR", value_parser = directory)]
    pub stats: Option<PathBuf>,
    #[command(flatten)]
    pub store: StoreArgs,
    /// The program that every guest runs, after `--`
    #[arg(last = true, required = true, help_heading = "Arguments")]
    pub command: Vec<OsString>,
}

#[derive(clap::Args)]
pub struct TopArgs {
    /// The device's socket
    #[arg(long)]
    pub socket: PathBuf,
    /// Seconds between screens
    #[arg(long, value_name = "SECONDS", default_value = "1", value_parser = seconds)]
    pub interval: Duration,
    /// Stop after this many screens
    #[arg(long, value_name = "N")]
    pub count: Option<u64>,
    /// Print JSON, one object on a line
    #[arg(long)]
    pub json: bool,
}
