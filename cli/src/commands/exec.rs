//! `toleo exec`: a further command in a running guest.

use std::ffi::OsString;

use anyhow::Result;

#[derive(clap::Args)]
#[command(
    after_help = "The exit code is the command's, except: 125 the guest ended first, 2 no such guest."
)]
pub struct ExecArgs {
    /// What `toleo run --name` called the guest
    name: String,
    /// Give the command a terminal
    #[arg(long, short)]
    tty: bool,
    /// The program and its arguments, after `--`
    #[arg(last = true)]
    command: Vec<OsString>,
}

/// Returns the exit code.
pub fn run(args: &ExecArgs) -> Result<u8> {
    toleo_launcher::exec(&args.name, &args.command, args.tty)
}
