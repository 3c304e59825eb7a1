//! The `toleo` command: reads the command line, and hands over to a subcommand.

mod cases;
mod commands;
mod exit;
mod options;
mod output;
mod program;
mod summary;
mod trace;

use std::env;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::error::{ContextKind, ContextValue, ErrorKind};
use clap::{CommandFactory, Parser, Subcommand};

use crate::commands::{
    cache, convert, device, doctor, eval, exec, fault, kconfig, manual, rack, replay, report, run,
    schema, sources, sweep, test, top,
};
use crate::options::{ReplayArgs, RunArgs};

fn main() -> ExitCode {
    exit::code(match Args::read().command {
        Command::Run(args) => run::run(&args),
        Command::Exec(args) => exec::run(&args),
        Command::Fault(args) => fault::run(&args),
        Command::Device(args) => device::run(&args),
        Command::Rack(args) => rack::run(&args),
        Command::Replay(args) => replay::run(&args),
        Command::Convert(args) => convert::run(&args),
        Command::Eval(args) => eval::run(&args),
        Command::Top(args) => top::run(&args),
        Command::Sweep(args) => sweep::run(&args),
        Command::Report(args) => report::run(&args),
        Command::Test(args) => test::run(&args),
        Command::Kconfig(args) => kconfig::run(&args),
        Command::Doctor => doctor::run(),
        Command::Cache(args) => cache::run(&args),
        Command::Schema => schema::run(),
        Command::Sources { unpack } => sources::run(unpack),
        Command::Completions { shell } => manual::completions(Args::command(), shell),
        Command::ManPages { directory } => manual::man_pages(Args::command(), &directory),
    })
}

/// Boots a Linux guest whose memory an emulated Toleo protects.
#[derive(Parser)]
#[command(name = "toleo", version)]
struct Args {
    #[command(subcommand)]
    command: Command,
}

impl Args {
    /// Reads this process's arguments. Exits after `--help`, or if they are wrong.
    fn read() -> Self {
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
enum Command {
    /// Boot a guest and run a command in it, or a shell
    #[command(
        after_help = "The exit code is the command's, except: 120 violation, 121 kernel panic, \
        122 device lost, 123 device full, 124 timeout, 125 our own failure, 2 wrong usage."
    )]
    Run(Box<RunArgs>),
    /// Run another command or a shell in a guest that is running
    Exec(exec::ExecArgs),
    /// Make something go wrong in the devices of a guest that is running
    Fault(fault::FaultArgs),
    /// Run a device on its own, for up to four guests
    Device(device::DeviceArgs),
    /// Start a device and several guests that share it
    #[command(
        after_help = "Each guest has its number in TOLEO_HOST, and its lines of output start with it. \
        The exit code is that of the first guest that did not give 0."
    )]
    Rack(rack::RackArgs),
    /// Run the paper's evaluation under a real kernel
    Eval(eval::EvalArgs),
    /// Drive a device from a memory trace, with no guest
    Replay(ReplayArgs),
    /// Write a trace in DRAMsim3's or Ramulator's format
    Convert(convert::ConvertArgs),
    /// Show a running device's hosts
    Top(top::TopArgs),
    /// Run a grid of workloads, options and seeds, here or on Slurm
    Sweep(sweep::SweepArgs),
    /// Turn stats files into a page of charts, a CSV table and SVG files
    Report(report::ReportArgs),
    /// Run our guest tests or your own, each in a guest, and print KTAP
    Test(test::TestArgs),
    /// Print the options that a kernel needs, or those that a .config lacks
    Kconfig(kconfig::KconfigArgs),
    /// Check this host, and say how to mend each fault
    #[command(
        after_help = "The exit code is 1 if there is a fault. A warning concerns only builds."
    )]
    Doctor,
    /// Show what downloads and builds take on the disk, or remove them
    Cache(cache::CacheArgs),
    /// Print a shell's completion script
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Print the JSON Schema of the files that --stats writes
    Schema,
    /// Print where the sources that this command carries go
    #[command(hide = true)]
    Sources {
        /// Put them there
        #[arg(long)]
        unpack: bool,
    },
    /// Write the man pages
    #[command(hide = true)]
    ManPages { directory: PathBuf },
}
