//! The steps that every workload goes through.

use std::ffi::OsStr;
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::process::{self, Command};

use anyhow::{Context, Result, ensure};
use rand::SeedableRng;
use toleoctl::mark;

/// The source of every generated input.
pub type Random = rand::rngs::Xoshiro256PlusPlus;

/// What a workload is set up from, besides its size.
pub struct Setting {
    pub random: Random,
    pub toolbox: Option<PathBuf>,
}

impl Setting {
    pub fn new(seed: u64, toolbox: Option<PathBuf>) -> Self {
        Self { random: Random::seed_from_u64(seed), toolbox }
    }
}

/// An input, the work on it and the result.
pub trait Workload: Sized {
    type Size;
    /// For a 2 MiB cache.
    const FULL: Self::Size;
    /// For a 256 KiB cache.
    const QUICK: Self::Size;

    /// Generates the input.
    fn set_up(size: Self::Size, setting: Setting) -> Result<Self>;

    /// The last step before the region.
    fn get_ready(&mut self) -> Result<()> {
        Ok(())
    }

    /// Does the measured work.
    fn run(&mut self) -> Result<()>;

    /// The size of the data that [`run`](Self::run) worked on.
    fn footprint_bytes(&self) -> Result<usize>;

    /// Verifies the result by another method than the one that made it, and returns its checksum.
    fn check(&mut self) -> Result<u64>;

    /// The process that holds the data, if that is another than this one.
    fn server(&self) -> Option<u32> {
        None
    }

    /// What the workload itself measured in [`run`](Self::run).
    fn metrics(&self) -> Vec<(&'static str, f64)> {
        Vec::new()
    }
}

/// What a run that passed its check reports.
pub struct Outcome {
    pub footprint_bytes: usize,
    pub checksum: u64,
    pub metrics: Vec<(&'static str, f64)>,
}

/// Runs a shell command with the ID of the process that holds the data as its `$1`.
fn prepare(script: &OsStr, holder: u32) -> Result<()> {
    let mut shell = Command::new("sh");
    shell.arg("-ec").arg(script).args(["sh", &holder.to_string()]).stdout(io::stderr());
    let status = shell.status().context("cannot start sh for --before-region")?;
    ensure!(status.success(), "the command of --before-region failed ({status})");
    Ok(())
}

/// Sets a workload up, runs it as the region of interest and checks it.
pub fn measure<W: Workload>(
    quick: bool,
    setting: Setting,
    before_region: Option<&OsStr>,
) -> Result<Outcome> {
    let mut workload = W::set_up(if quick { W::QUICK } else { W::FULL }, setting)?;
    if let Some(script) = before_region {
        prepare(script, workload.server().unwrap_or_else(process::id))?;
    }
    workload.get_ready()?;
    mark::begin();
    let ran = workload.run();
    mark::end();
    ran?;
    let footprint_bytes = workload.footprint_bytes()?;
    let checksum = workload.check().context("the result failed its check")?;
    let metrics = workload.metrics();
    for &(name, value) in &metrics {
        match toleoctl::metric(name, value) {
            // Outside a guest there are no stats, and only the printed line has the metrics.
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            recorded => recorded?,
        }
    }
    Ok(Outcome { footprint_bytes, checksum, metrics })
}

#[cfg(test)]
pub mod testing {
    use super::{Setting, Workload};

    /// Returns a workload that has run.
    pub fn finished<W: Workload>(size: W::Size, seed: u64) -> W {
        let mut workload = W::set_up(size, Setting::new(seed, None)).unwrap();
        workload.run().unwrap();
        workload
    }

    /// Asserts that several seeds pass the check, and that the seed alone decides the checksum.
    pub fn assert_passes<W: Workload<Size: Copy>>(size: W::Size) {
        let checksum = |seed| finished::<W>(size, seed).check().unwrap();
        let checksums: Vec<_> = (0..8).map(checksum).collect();
        assert_eq!(checksum(0), checksums[0]);
        assert!(!checksums[1..].contains(&checksums[0]));
    }

    /// Asserts that the check fails after `corrupt`, with `complaint` in its message.
    #[track_caller]
    pub fn assert_rejects<W: Workload>(size: W::Size, complaint: &str, corrupt: fn(&mut W)) {
        let mut workload = finished::<W>(size, 1);
        corrupt(&mut workload);
        let error = workload.check().expect_err("the check passed").to_string();
        assert!(error.contains(complaint), "{error}");
    }
}
