//! The command line. Every value is checked before anything starts.
//!
//! A subcommand's own options stand in its module. Those that several take are here.

mod kernel;
mod pool;
mod run;
mod store;
pub mod values;

use std::env;
use std::ffi::OsString;
use std::path::PathBuf;

use clap::error::{ContextKind, ContextValue, ErrorKind};
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

pub use self::kernel::{Kernel, KernelArgs};
pub use self::pool::{PoolArgs, PoolUse};
pub use self::run::{Driver, Mode, RunArgs};
pub use self::store::StoreArgs;
use crate::cache::CacheArgs;
use crate::device::DeviceArgs;
use crate::eval::EvalArgs;
use crate::rack::RackArgs;
use crate::replay::ReplayArgs;
use crate::report::ReportArgs;
use crate::sweep::SweepArgs;
use crate::test::TestArgs;
use crate::top::TopArgs;
use crate::usage::Usage;

/// Boots a Linux guest whose memory an emulated Toleo protects.
#[derive(Parser)]
#[command(name = "toleo", version)]
pub struct Args {
    #[command(subcommand)]
    pub command: Command,
}

impl Args {
    /// Reads this process's arguments. Exits after `--help`, or if they are wrong.
    pub fn read() -> Self {
        Self::try_parse().unwrap_or_else(|mut error| {
            if lacks_separator(&error) {
                let tip = "the guest's command goes after '--', as in '-- uname -r'".into();
                error.insert(ContextKind::Suggested, ContextValue::StyledStrs(vec![tip]));
            }
            error.exit()
        })
    }
}

/// Whether a stray word was given to a subcommand that takes a command after `--`.
fn lacks_separator(error: &clap::Error) -> bool {
    let word = error.get(ContextKind::InvalidArg).map(ToString::to_string);
    let toleo = Args::command();
    let subcommand = env::args_os().nth(1).and_then(|name| toleo.find_subcommand(name));
    error.kind() == ErrorKind::UnknownArgument
        && word.is_some_and(|word| !word.starts_with('-'))
        && subcommand.is_some_and(|found| found.get_arguments().any(clap::Arg::is_last_set))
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
    Eval(EvalArgs),
    /// Drive a device from a memory trace, with no guest
    Replay(ReplayArgs),
    /// Show a running device's hosts
    Top(TopArgs),
    /// Run a grid of workloads, options and seeds, here or on Slurm
    Sweep(SweepArgs),
    /// Turn stats files into a page of charts, a CSV table and SVG files
    Report(ReportArgs),
    /// Run our guest tests or your own, each in a guest, and print KTAP
    Test(TestArgs),
    /// Check this host, and say how to mend each fault
    #[command(
        after_help = "The exit code is 1 if there is a fault. A warning concerns only builds."
    )]
    Doctor,
    /// Show what downloads and builds take on the disk, or remove them
    Cache(CacheArgs),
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
pub struct Checker(clap::Command);

impl Checker {
    pub fn new() -> Self {
        Self(Args::command().no_binary_name(true))
    }

    /// A subcommand's long options, without their dashes.
    pub fn options_of(&self, subcommand: &str) -> Vec<String> {
        let found = self.0.find_subcommand(subcommand).into_iter();
        let arguments = found.flat_map(clap::Command::get_arguments);
        arguments.filter_map(|argument| argument.get_long().map(str::to_owned)).collect()
    }

    /// `words` start with the subcommand.
    pub fn parse(&mut self, words: impl IntoIterator<Item = OsString>) -> Result<Command, Usage> {
        let matches = self.0.try_get_matches_from_mut(words);
        let parsed = matches.and_then(|matches| Args::from_arg_matches(&matches));
        let Args { command } = parsed.map_err(|error| {
            // The advice after clap's first paragraph is about the command line.
            let text = error.to_string();
            let cause = text.trim_start_matches("error: ").split("\n\n").next();
            Usage(cause.unwrap_or_default().to_owned())
        })?;
        if let Command::Run(run) = &command {
            run.check()?;
        }
        Ok(command)
    }
}
