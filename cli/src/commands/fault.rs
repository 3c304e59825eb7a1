//! `toleo fault`: something goes wrong in a running guest's devices.

use std::io::{self, Write};

use anyhow::Result;
use toleo_fault_options::FaultOptions;

#[derive(clap::Args)]
#[command(
    override_usage = "toleo fault [OPTIONS] <NAME> <KIND>\n       toleo fault --list",
    after_help = "It returns when the fault has been raised, and prints what it did. \
    The exit code is 125 if it could not be raised, and 2 if there is no such guest."
)]
pub struct FaultArgs {
    /// Print the kinds of fault
    #[arg(long, exclusive = true)]
    list: bool,
    /// What `toleo run --name` called the guest
    #[arg(required = true)]
    name: Option<String>,
    #[command(flatten)]
    fault: Option<FaultOptions>,
}

/// Returns the exit code.
pub fn run(args: &FaultArgs) -> Result<u8> {
    let text = match (&args.name, &args.fault) {
        (Some(name), Some(fault)) => toleo_launcher::fault(name, &fault.clone().into())? + "\n",
        _ => toleo_wire::fault::list(),
    };
    io::stdout().write_all(text.as_bytes())?;
    Ok(0)
}
