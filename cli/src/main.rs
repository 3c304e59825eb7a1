//! The `toleo` command.

mod args;
mod attach;
mod device;
mod dram_file;
mod eval;
mod eval_table;
mod figures;
mod images;
mod model;
mod outcome;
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
mod top;

use std::io::Write;
use std::process::ExitCode;

use clap::Parser;

use crate::args::{Args, Command};
use crate::outcome::{EXIT_FAILURE, EXIT_USAGE, Usage};

fn main() -> ExitCode {
    let result = match Args::parse().command {
        Command::Run(args) => run::run(&args),
        Command::Device(args) => device::serve(&args),
        Command::Rack(args) => rack::run(&args),
        Command::Replay(args) => replay::run(&args),
        Command::Eval(args) => eval::run(&args),
        Command::Top(args) => top::run(&args),
        Command::Sweep(args) => sweep::run(&args),
        Command::Report(args) => report::run(&args),
    };
    ExitCode::from(result.unwrap_or_else(|error| {
        note(&format!("toleo: {error:#}\n"));
        if error.is::<Usage>() { EXIT_USAGE } else { EXIT_FAILURE }
    }))
}

/// Writes to stderr. If that is closed, there is nobody left to tell.
fn note(text: &str) {
    std::io::stderr().write_all(text.as_bytes()).ok();
}
