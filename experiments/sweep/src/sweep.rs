//! From a list of cases to a folder of results.

use std::env;
use std::ffi::OsString;
use std::io::Write;
use std::num::NonZeroUsize;
use std::path::{self, Path, PathBuf};
use std::process::Command;
use std::sync::atomic::AtomicBool;

use crate::case::{self, Case, shell_line};
use crate::error::{Error, cannot};
use crate::folder::{Folder, Task};
use crate::progress::{Progress, Summary};
use crate::{local, slurm};

/// Where cases run.
pub enum Place {
    /// As children of this process.
    Here {
        /// Called on each child before it starts, on the thread that called [`Sweep::run`].
        prepare: fn(&mut Command),
    },
    /// As one job array. The nodes must see the program and the folders under the same paths.
    Slurm {
        /// More words for `sbatch`.
        sbatch: Vec<OsString>,
    },
}

/// How to run cases. They start in the current directory.
pub struct Sweep {
    /// Gets [`Case::arguments`]. A case passes if it writes JSON to `--stats` and exits with 0.
    pub program: PathBuf,
    /// The folder for results and logs. It is made if it is missing.
    pub output: PathBuf,
    /// The most cases at once. By default one for every two cores here, and no limit on Slurm.
    pub jobs: Option<NonZeroUsize>,
    /// Where they run.
    pub place: Place,
}

impl Sweep {
    /// Runs the cases that have not passed yet, and writes lines of progress.
    ///
    /// Once `stop` is set it ends the running cases and returns. A later call does the rest.
    ///
    /// # Errors
    ///
    /// If the cases are refused, another sweep has the folder, or the folder or Slurm fails.
    pub fn run(
        &self,
        cases: &[Case],
        stop: &AtomicBool,
        progress: &mut dyn Write,
    ) -> Result<Summary, Error> {
        let (output, directory) = self.directories()?;
        let tasks = tasks(cases, &output, &directory)?;
        let sbatch = self.sbatch_words()?;
        let folder = Folder::lock(&output)?;
        slurm::Record::of(&folder).check_no_job(sbatch)?;
        let strangers = folder.tidy(&tasks)?;

        let missing: Vec<_> = tasks.iter().filter(|task| !task.is_done()).collect();
        let mut progress = Progress::new(tasks.len() - missing.len(), missing.len(), progress);
        progress.say(&format!("{} to run, in {}", missing.len(), self.output.display()));
        if strangers > 0 {
            progress.say(&format!("the folder also has results of other cases: {strangers}"));
        }
        match &self.place {
            _ if missing.is_empty() => {}
            Place::Here { prepare } => {
                local::run(&self.program, self.jobs, *prepare, &missing, stop, &mut progress)?
            }
            Place::Slurm { .. } => {
                let job =
                    slurm::submit(&self.program, self.jobs, sbatch, &folder, &directory, &missing)?;
                job.follow(&missing, stop, &mut progress)?;
            }
        }
        let stats = tasks.iter().flat_map(|task| [task.result(), task.failed()]);
        Ok(Summary { stats: stats.filter(|path| path.is_file()).collect(), ..progress.summary })
    }

    /// A line for each case: whether it is done, its label and its words. Nothing is changed.
    ///
    /// # Errors
    ///
    /// If the cases are refused.
    pub fn plan(&self, cases: &[Case]) -> Result<String, Error> {
        let (output, directory) = self.directories()?;
        self.sbatch_words()?;
        let line = |task: &Task| {
            let (state, words) =
                (if task.is_done() { "done" } else { "todo" }, shell_line(&task.case.words));
            format!("{state}\t{}\t{}\n", task.case.label, String::from_utf8_lossy(&words))
        };
        Ok(tasks(cases, &output, &directory)?.iter().map(line).collect())
    }

    /// The user's words for `sbatch`, checked.
    fn sbatch_words(&self) -> Result<&[OsString], Error> {
        match &self.place {
            Place::Here { .. } => Ok(&[]),
            Place::Slurm { sbatch } => slurm::check_words(sbatch).map(|()| sbatch.as_slice()),
        }
    }

    /// The output folder and the current one, both absolute.
    fn directories(&self) -> Result<(PathBuf, PathBuf), Error> {
        let current = env::current_dir().map_err(cannot("find", Path::new(".")))?;
        Ok((path::absolute(&self.output).map_err(cannot("find", &self.output))?, current))
    }
}

fn tasks<'a>(
    cases: &'a [Case],
    folder: &'a Path,
    directory: &Path,
) -> Result<Vec<Task<'a>>, Error> {
    case::check(cases)?;
    cases.iter().map(|case| Ok(Task { case, name: case.name(directory)?, folder })).collect()
}
