//! Debian's bwa and minimap2, mapping generated reads to a generated genome.
//!
//! The reads come through a pipe, so the region starts when the index is in memory and ends before
//! it is freed.

use std::io::Write;
use std::marker::PhantomData;
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use rand::RngExt;

use super::dna;
use crate::checksum::checksum;
use crate::programs::child::{self, Program};
use crate::workload::{Random, Setting, Workload};

const READ_LENGTH: usize = 150;
const MOST_CHANGES: usize = 2;
/// An aligner may clip a read's end at a change, which moves its start.
const SLACK: usize = 30;
/// Bases that an aligner takes in at once.
const BATCH: &str = "-K30000";
/// So many more reads push the earlier ones through every buffer on their way.
const PADDING: usize = 800;
const REVERSED: usize = 0x10;
/// SAM's flags for a read that is unmapped, and for a line that is not its read's first.
const UNMAPPED: usize = 0x4;
const FURTHER: usize = 0x900;

/// Bases in the genome, and reads in the region.
type Size = (usize, usize);

pub trait Tool {
    const FULL: Size;
    const QUICK: Size;

    /// Starts it on a genome. It reads FASTA, and writes SAM.
    fn start(genome: &str, toolbox: Option<&Path>) -> Result<Program>;
}

pub struct Bwa;

impl Tool for Bwa {
    const FULL: Size = (6 << 20, 6000);
    const QUICK: Size = (512 << 10, 800);

    fn start(genome: &str, toolbox: Option<&Path>) -> Result<Program> {
        child::run("bwa", &["index", genome], toolbox)?;
        Program::shell("bwa", &["mem", BATCH, genome, "-"], toolbox)
    }
}

/// The large one has two threads, and keeps two seeds in three where the other keeps one in six.
pub struct Minimap2<const IS_LARGE: bool>;

impl<const IS_LARGE: bool> Tool for Minimap2<IS_LARGE> {
    const FULL: Size = (if IS_LARGE { 40 << 20 } else { 8 << 20 }, 12_000);
    const QUICK: Size = (if IS_LARGE { 5 << 20 } else { 1 << 20 }, 1500);

    fn start(genome: &str, toolbox: Option<&Path>) -> Result<Program> {
        let [threads, window] = if IS_LARGE { ["-t2", "-w2"] } else { ["-t1", "-w11"] };
        Program::shell("minimap2", &["-axsr", threads, window, BATCH, genome, "-"], toolbox)
    }
}

pub struct Aligner<T> {
    program: Program,
    /// Where each read is from, and whether from the other strand.
    origins: Vec<(usize, bool)>,
    /// The reads that are still to be sent.
    reads: Vec<u8>,
    /// The reads that must be answered when the region ends.
    wanted: usize,
    sam: Vec<u8>,
    tool: PhantomData<T>,
}

fn letters(bases: &[u8]) -> Vec<u8> {
    bases.iter().map(|&base| b"ACGT"[usize::from(base)]).collect()
}

/// Reads with these numbers for their names, in FASTA.
fn draw(
    genome: &[u8],
    numbers: Range<usize>,
    origins: &mut Vec<(usize, bool)>,
    random: &mut Random,
) -> Vec<u8> {
    let one = |number| {
        let (start, is_reversed) =
            (random.random_range(0..genome.len() - READ_LENGTH), random.random());
        let mut read = genome[start..][..READ_LENGTH].to_vec();
        dna::substitute(&mut read, MOST_CHANGES, random);
        if is_reversed {
            read = read.iter().rev().map(|base| 3 - base).collect();
        }
        origins.push((start, is_reversed));
        [format!(">{number}\n").into(), letters(&read), b"\n".into()].concat()
    };
    numbers.flat_map(one).collect()
}

/// A line's read, flags and position from 1. `None` for the header.
fn fields(line: &[u8]) -> Option<[usize; 3]> {
    let mut fields = line.split(|&byte| byte == b'\t');
    let mut number = |skipped| std::str::from_utf8(fields.nth(skipped)?).ok()?.parse().ok();
    Some([number(0)?, number(0)?, number(1)?])
}

/// Whether the last whole line is for this read or a later one.
fn has_reached(sam: &[u8], read: usize) -> bool {
    sam.rsplit(|&byte| byte == b'\n').nth(1).and_then(fields).is_some_and(|[last, ..]| last >= read)
}

/// Each read must be mapped to where it was taken from.
fn check(sam: &[u8], origins: &[(usize, bool)]) -> Result<u64> {
    let mut lines =
        sam.split(|&byte| byte == b'\n').filter_map(fields).filter(|line| line[1] & FURTHER == 0);
    let mut places = Vec::new();
    for (number, &(start, is_reversed)) in origins.iter().enumerate() {
        let [_, flags, place] = lines
            .next()
            .filter(|it| it[0] == number)
            .with_context(|| format!("read {number} is missing"))?;
        let is_right = flags & UNMAPPED == 0
            && (flags & REVERSED != 0) == is_reversed
            && place.abs_diff(start + 1) <= SLACK;
        ensure!(
            is_right,
            "read {number} is from {}, not from {place} with the flags {flags}",
            start + 1
        );
        places.push(place as u32);
    }
    Ok(checksum(places))
}

impl<T: Tool> Workload for Aligner<T> {
    type Size = Size;
    const FULL: Size = T::FULL;
    const QUICK: Size = T::QUICK;

    fn set_up((bases, reads): Size, Setting { mut random, toolbox }: Setting) -> Result<Self> {
        let (genome, directory) = (dna::sequence(bases, &mut random), tempfile::tempdir()?);
        let path = directory.path().join("genome.fa");
        let mut file = std::fs::File::create(&path)?;
        file.write_all(b">genome\n")?;
        genome
            .chunks(1 << 16)
            .try_for_each(|line| file.write_all(&[letters(line), b"\n".into()].concat()))?;
        let mut program =
            T::start(path.to_str().context("TMPDIR is not UTF-8")?, toolbox.as_deref())?;

        let (mut origins, mut sam, wanted) = (Vec::new(), Vec::new(), PADDING + reads);
        let first = draw(&genome, 0..PADDING, &mut origins, &mut random);
        let reads = draw(&genome, PADDING..wanted + PADDING, &mut origins, &mut random);
        program.stream(&first, &mut sam, |sam| has_reached(sam, 0))?;
        Ok(Self { program, origins, reads, wanted, sam, tool: PhantomData })
    }

    fn run(&mut self) -> Result<()> {
        self.program.stream(&self.reads, &mut self.sam, |sam| has_reached(sam, self.wanted))
    }

    fn footprint_bytes(&self) -> Result<usize> {
        self.program.resident_bytes()
    }

    fn check(&mut self) -> Result<u64> {
        check(&self.sam, &self.origins[..self.wanted])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_read_that_is_missing_unmapped_or_misplaced_is_rejected() {
        let verdict = |second: &str| {
            let sam = format!(
                "@SQ\tSN:genome\n0\t0\tgenome\t101\t60\n0\t2048\tgenome\t7\t0\n{second}\t60\n"
            );
            check(sam.as_bytes(), &[(100, false), (500, true)]).is_ok()
        };
        let lines = [
            "1\t16\tgenome\t503",
            "2\t16\tgenome\t501",
            "1\t0\tgenome\t501",
            "1\t20\t*\t501",
            "1\t16\tgenome\t601",
        ];
        assert_eq!(lines.map(verdict), [true, false, false, false, false]);
    }
}
