//! `toleo sweep`: a grid of runs, each a child of this program or a task on Slurm.

use std::collections::HashSet;
use std::ffi::OsString;
use std::io;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use anyhow::Result;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;
use toleo_sweep::{Case, Place, Summary, Sweep, read_grid};

use crate::args::{Checker, Command};
use crate::installation::this_program;
use crate::outcome::EXIT_SOME_FAILED;
use crate::spawn::{Inherited, tie};
use crate::usage::Usage;
use crate::{note, print};

#[derive(clap::Args)]
#[command(after_help = "A grid looks like this:

  seeds = [1, 2]
  [options]
  llc = [\"1M\", \"4M\"]
  [[workload]]
  name = \"sort\"
  command = \"seq 200000 | shuf >/dev/null\"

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

/// Where cases run, and how many at once.
#[derive(clap::Args)]
pub struct Placement {
    /// Cases at once [default: half the cores, or no limit on Slurm]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    /// Submit the cases as one job array, and wait for it
    #[arg(long)]
    slurm: bool,
    /// Add a word to sbatch's command line
    #[arg(long, value_name = "WORD", allow_hyphen_values = true, requires = "slurm")]
    sbatch_arg: Vec<OsString>,
}

impl Placement {
    /// A sweep of this program.
    pub fn sweep(&self, output: PathBuf) -> Result<Sweep> {
        let place = if self.slurm {
            Place::Slurm { sbatch: self.sbatch_arg.clone() }
        } else {
            Place::Here { prepare: |command| tie(command, Inherited::default()) }
        };
        Ok(Sweep { program: this_program()?.into(), output, jobs: self.jobs, place })
    }
}

/// Returns the exit code.
pub fn run(args: &SweepArgs) -> Result<u8> {
    let checker = Checker::new();
    let cases = read_grid(&args.grid, |it| checker.options_of(it)).map_err(classify)?;
    let sweep = args.placement.sweep(args.output.clone())?;
    if !args.dry_run {
        return Ok(execute(&sweep, &cases)?.1);
    }
    check(&cases)?;
    print(&sweep.plan(&cases).map_err(classify)?).map(|()| 0)
}

/// Checks the cases and runs them, with progress on stderr, until they end or a signal comes.
///
/// Returns the exit code too. Call it once, on the main thread.
pub fn execute(sweep: &Sweep, cases: &[Case]) -> Result<(Summary, u8)> {
    check(cases)?;
    let (stop, over) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicBool::new(false)));
    let signalled = Arc::new(AtomicUsize::new(0));
    for signal in [SIGINT, SIGTERM] {
        flag::register_conditional_default(signal, over.clone())?;
        flag::register_usize(signal, signalled.clone(), signal.try_into()?)?;
        flag::register(signal, stop.clone())?;
    }
    let summary = sweep.run(cases, &stop, &mut io::stderr());
    over.store(true, Ordering::SeqCst);
    let summary = summary.map_err(classify)?;
    note(&summary.to_string());
    let code = match u8::try_from(signalled.load(Ordering::SeqCst))? {
        0 if summary.all_passed() => 0,
        0 => EXIT_SOME_FAILED,
        signal => 128 + signal,
    };
    Ok((summary, code))
}

/// Refuses now what a case would refuse later, or what would make cases wait or collide.
fn check(cases: &[Case]) -> Result<(), Usage> {
    let (mut checker, mut written) = (Checker::new(), HashSet::new());
    for case in cases {
        let refuse = |why: &str| Usage(format!("case {:?}: {why}", case.label));
        let parsed = checker.parse(case.arguments("stats".as_ref()));
        let Command::Run(run) = parsed.map_err(|Usage(why)| refuse(&why))? else { continue };
        if run.gdb.is_some() {
            return Err(refuse("--gdb waits for a person: use 'toleo run' for it"));
        }
        for file in [run.dram, run.console, run.record].into_iter().flatten() {
            if let Some(file) = written.replace(file) {
                let file = file.display();
                return Err(refuse(&format!("another case writes {file} too: give each its own")));
            }
        }
    }
    Ok(())
}

fn classify(error: toleo_sweep::Error) -> anyhow::Error {
    if error.is_usage() { Usage(error.to_string()).into() } else { error.into() }
}
