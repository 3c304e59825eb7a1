use std::ffi::OsString;
use std::fmt::Debug;
use std::fmt::Display;
use std::io;
use std::io::Write;
use std::num::NonZeroUsize;
use std::path::Path;
use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::AtomicBool;

use toleo_sweep::*;

constants! {
    MAX_CASES: usize;
    MAX_LABEL: usize;
}

structs! {
    Case { label: String, words: Vec<OsString>, inputs: Vec<PathBuf> }
    Failure { label: String, why: String, log: PathBuf }
    Summary { reused: usize, passed: usize, failed: Vec<Failure>, unfinished: usize,
        stats: Vec<PathBuf> }
    Sweep { program: PathBuf, output: PathBuf, jobs: Option<NonZeroUsize>, place: Place }
}

enums! {
    Error { Grid { 0: toleo_text::Error }, Refused { 0: String }, Io { action: &'static str,
        path: PathBuf, cause: io::Error }, Slurm { 0: String } }
    Place { Here { prepare: fn(&mut Command) }, Slurm { sbatch: Vec<OsString> } }
}

traits! {
    Case: Clone, Debug, Eq;
    Error: std::error::Error, From<toleo_text::Error>;
    Failure: Debug;
    Summary: Debug, Default, Display;
}

functions! {
    Case::new(label: impl Into<String>, words: impl IntoIterator<Item = impl Into<OsString>>)
        -> Case;
    Case::arguments(this: &Case, stats: &Path) -> Vec<OsString>;
    Error::is_usage(this: &Error) -> bool;
    read_grid(path: &Path, options_of: impl Fn(&str) -> Vec<String>) -> Result<Vec<Case>, Error>;
    Summary::all_passed(this: &Summary) -> bool;
    Sweep::run(this: &Sweep, cases: &[Case], stop: &AtomicBool, progress: &mut dyn Write)
        -> Result<Summary, Error>;
    Sweep::plan(this: &Sweep, cases: &[Case]) -> Result<String, Error>;
}
