//! The steps that every workload goes through.

use std::path::PathBuf;

use anyhow::{Context, Result};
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

    /// Does the measured work.
    fn run(&mut self) -> Result<()>;

    /// The size of the data that [`run`](Self::run) worked on.
    fn footprint_bytes(&self) -> Result<usize>;

    /// Verifies the result by another method than the one that made it, and returns its checksum.
    fn check(&mut self) -> Result<u64>;
}

/// What a run that passed its check reports.
pub struct Outcome {
    pub footprint_bytes: usize,
    pub checksum: u64,
}

/// Sets a workload up, runs it as the region of interest and checks it.
pub fn measure<W: Workload>(quick: bool, setting: Setting) -> Result<Outcome> {
    let mut workload = W::set_up(if quick { W::QUICK } else { W::FULL }, setting)?;
    mark::begin();
    let ran = workload.run();
    mark::end();
    ran?;
    let footprint_bytes = workload.footprint_bytes()?;
    let checksum = workload.check().context("the result failed its check")?;
    Ok(Outcome { footprint_bytes, checksum })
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
