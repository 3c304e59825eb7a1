//! `toleo run`. Its options are in [`RunArgs`], because sweeps and suites check them too.

use anyhow::Result;
use toleo_launcher::host::check_writable;

use crate::options::RunArgs;
use crate::output::{note, write_stats};
use crate::program::this_program;
use crate::summary;

/// Returns the exit code.
pub fn run(args: &RunArgs) -> Result<u8> {
    let mut guest = args.guest()?;
    guest.toleo = Some(this_program()?.into());
    let mut files = args.files(&guest);
    files.reads("standard input", ["/dev/stdin"]);
    files.check()?;
    check_writable("--stats", args.stats.as_deref())?;
    let ending = guest.run()?;
    let written = write_stats(args.stats.as_deref(), &ending.stats);
    note(&summary::of_run(&guest, &ending.stats, args.quiet));
    written.map(|()| ending.outcome.name_and_code().1)
}
