//! `toleo sweep`: a grid of runs, each a child of this program or a task on Slurm.

use std::path::PathBuf;

use anyhow::Result;
use toleo_files::Files;
use toleo_sweep::read_grid;

use crate::cases::{check, execute};
use crate::options::{Checker, Placement};
use crate::output::print;

#[derive(clap::Args)]
#[command(after_help = "A grid looks like this:

  seeds = [1, 2]
  [options]
  llc = [\"1M\", \"4M\"]
  [[workload]]
  name = \"sort\"
  command = \"seq {lines} | shuf >/dev/null\"
  parameters = { lines = [50000, 200000] }

The exit code is 0 if every case passed, 1 if some failed, and 130 after Ctrl-C. \
Run it again to do only what is missing.")]
pub struct SweepArgs {
    /// Workloads, options and seeds in TOML, for up to 10,000 cases
    #[arg(value_name = "GRID.toml")]
    grid: PathBuf,
    /// The folder for results and logs, which `toleo report` reads
    #[arg(long, short, value_name = "DIR")]
    output: PathBuf,
    #[command(flatten)]
    placement: Placement,
    /// Check the grid, list its cases and start nothing
    #[arg(long)]
    dry_run: bool,
}

/// Returns the exit code.
pub fn run(args: &SweepArgs) -> Result<u8> {
    let checker = Checker::new();
    let cases = read_grid(&args.grid, |it| checker.options_of(it))?;
    let sweep = args.placement.sweep(args.output.clone())?;
    let mut files = Files::default();
    files.reads("the grid", [&args.grid]);
    if !args.dry_run {
        return Ok(execute(&sweep, &cases, files)?.1);
    }
    check(&cases, files)?;
    print(&sweep.plan(&cases)?).map(|()| 0)
}
