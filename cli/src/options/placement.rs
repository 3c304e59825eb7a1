//! The options that say where cases run.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::Result;
use toleo_launcher::host::{Inherited, tie};
use toleo_sweep::{Place, Sweep};

use crate::program::this_program;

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
