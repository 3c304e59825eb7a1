//! Watching frames: their formats through the driver, and their upper versions through the host.

use std::collections::HashMap;
use std::io::{Write, stdin, stdout};

use toleo_abi::{Format, Pfn};
use toleoctl::{Device, sysfs};

/// Asks the harness, and waits for its answer.
pub fn ask(question: &str, frames: &[Pfn]) -> Vec<u64> {
    // Reading a register waits for the engine's queue, so the DRAM file is up to date.
    sysfs::read("updates").ok();
    let frames: Vec<_> = frames.iter().map(|pfn| pfn.0.to_string()).collect();
    stdout().write_all(format!("? {question} {}\n", frames.join(" ")).as_bytes()).unwrap();
    let answer = stdin().lines().next().expect("the harness answers").unwrap();
    answer.split_whitespace().map(|number| number.parse().unwrap()).collect()
}

pub fn counter(name: &str) -> u64 {
    sysfs::number(name).unwrap()
}

#[track_caller]
pub fn set(path: &str, value: &str) {
    std::fs::write(path, value).unwrap_or_else(|error| panic!("{path}: {error}"));
}

/// A page that waits in a CPU's LRU batch cannot be freed. Dropping caches empties the batches.
pub fn drain_batches() {
    set("/proc/sys/vm/drop_caches", "1");
}

/// How many of the frames have a format.
pub fn count_format(frames: &[Pfn], format: Format) -> usize {
    let upgraded = Device::open().unwrap().upgraded().unwrap();
    let formats: HashMap<_, _> = upgraded.into_iter().map(|page| (page.pfn, page.format)).collect();
    frames.iter().filter(|pfn| *formats.get(pfn).unwrap_or(&Format::Flat) == format).count()
}

/// The kernel runs too: it may reuse a freed frame at once, or evict a line in the middle of a
/// sweep. So this many pages of a test may have another format.
pub const STRAYS: usize = 48;

#[track_caller]
pub fn expect_format(frames: &[Pfn], format: Format) {
    let found = count_format(frames, format);
    assert!(
        frames.len() > 2 * STRAYS && found + STRAYS >= frames.len(),
        "{found} of {} are {format:?}",
        frames.len()
    );
}

/// Frames, and the upper versions that they had.
pub struct Watch {
    pub frames: Vec<Pfn>,
    before: Vec<u64>,
}

impl Watch {
    pub fn new(frames: Vec<Pfn>) -> Self {
        Self { before: ask("upper-versions", &frames), frames }
    }

    /// Watches frames that are uneven now.
    #[track_caller]
    pub fn uneven(frames: Vec<Pfn>) -> Self {
        expect_format(&frames, Format::Uneven);
        drain_batches();
        Self::new(frames)
    }

    /// Those of the frames for which `keep` holds, by their place and number.
    pub fn only(&self, keep: impl Fn(usize, Pfn) -> bool) -> Self {
        let kept = (0..self.frames.len()).filter(|&i| keep(i, self.frames[i]));
        let (frames, before) = kept.map(|i| (self.frames[i], self.before[i])).unzip();
        Self { frames, before }
    }

    /// How far each upper version has risen.
    pub fn rises(&self) -> Vec<u64> {
        ask("upper-versions", &self.frames)
            .iter()
            .zip(&self.before)
            .map(|(now, before)| now - before)
            .collect()
    }

    /// The frames are flat, and every upper version has risen.
    #[track_caller]
    pub fn expect_downgraded(&self) {
        expect_format(&self.frames, Format::Flat);
        assert_eq!(
            self.rises().iter().filter(|&&rise| rise == 0).count(),
            0,
            "of {} were not raised",
            self.frames.len()
        );
    }

    /// The frames are still uneven, and no upper version has risen.
    #[track_caller]
    pub fn expect_untouched(&self) {
        expect_format(&self.frames, Format::Uneven);
        assert_eq!(self.rises().iter().sum::<u64>(), 0);
    }
}
