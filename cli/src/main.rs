//! The `toleo` command.

mod args;
mod cache;
mod device;
mod doctor;
mod eval;
mod figures;
mod installation;
mod manual;
mod model;
mod outcome;
mod published;
mod rack;
mod replay;
mod report;
mod run;
mod size;
mod socket;
#[allow(unsafe_code)]
mod spawn;
mod stats;
mod summary;
mod sweep;
mod test;
mod top;
mod usage;

use std::io::{self, Write};
use std::process::ExitCode;

use crate::args::{Args, Command};
use crate::outcome::{EXIT_FAILURE, EXIT_USAGE};
use crate::usage::Usage;

fn main() -> ExitCode {
    let result = match Args::read().command {
        Command::Run(args) => run::run(&args),
        Command::Device(args) => device::run(&args),
        Command::Rack(args) => rack::run(&args),
        Command::Replay(args) => replay::run(&args),
        Command::Eval(args) => eval::run(&args),
        Command::Top(args) => top::run(&args),
        Command::Sweep(args) => sweep::run(&args),
        Command::Report(args) => report::run(&args),
        Command::Test(args) => test::run(&args),
        Command::Doctor => doctor::run(),
        Command::Cache(args) => cache::run(&args),
        Command::Completions { shell } => manual::completions(shell),
        Command::ManPages { directory } => manual::man_pages(&directory),
    };
    ExitCode::from(result.unwrap_or_else(|error| {
        note(&format!("toleo: {error:#}\n"));
        if error.is::<Usage>() { EXIT_USAGE } else { EXIT_FAILURE }
    }))
}

/// Writes to stdout. A reader that has had enough is no error.
fn print(text: &str) -> anyhow::Result<()> {
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// Writes to stderr. If that is closed, there is nobody left to tell.
fn note(text: &str) {
    io::stderr().write_all(text.as_bytes()).ok();
}
