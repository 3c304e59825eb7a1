//! Pileup counting, as in Medaka: what the aligned long reads show at each reference position.
//!
//! The reads are walked together, column by column, as htslib does.

use std::slice;

use anyhow::{Result, ensure};
use rand::RngExt;

use super::dna;
use crate::checksum::mix;
use crate::workload::{Random, Setting, Workload};

const COVERAGE: usize = 30;
/// How many reference positions a read spans.
const SPAN: usize = 4000;

/// A strand's features are the four bases and these two.
const DELETION: usize = 4;
const INSERTION: usize = 5;
const FEATURES: usize = 6;

/// The count of each feature on each strand.
type Column = [[u32; FEATURES]; 2];

/// One operation of a CIGAR string, with its length.
#[derive(Clone, Copy)]
enum Operation {
    Match(u16),
    Insert(u16),
    Delete(u16),
}

/// An alignment that starts and ends with a match.
struct Read {
    start: usize,
    strand: usize,
    cigar: Vec<Operation>,
    bases: Vec<u8>,
}

/// A read's progress through the columns.
struct Cursor<'a> {
    strand: usize,
    cigar: slice::Iter<'a, Operation>,
    bases: &'a [u8],
    deleting: bool,
    /// The columns left in the current operation.
    left: u16,
}

pub struct Pileup {
    /// Sorted by their start.
    reads: Vec<Read>,
    columns: Vec<Column>,
}

impl Read {
    fn generate(reference: &[u8], start: usize, random: &mut Random) -> Self {
        let (mut cigar, mut bases) = (Vec::new(), Vec::with_capacity(SPAN + SPAN / 16));
        let mut rest = &reference[start..][..SPAN];
        loop {
            let (matched, after) = rest.split_at(rest.len().min(random.random_range(8..80)));
            cigar.push(Operation::Match(matched.len() as u16));
            bases.extend_from_slice(matched);
            rest = after;
            let gap = random.random_range(1..4_u16);
            if rest.len() <= usize::from(gap) {
                break;
            } else if random.random() {
                cigar.push(Operation::Insert(gap));
                bases.extend((0..gap).map(|_| random.random_range(0..4_u8)));
            } else {
                cigar.push(Operation::Delete(gap));
                rest = &rest[usize::from(gap)..];
            }
        }
        dna::substitute(&mut bases, SPAN / 50, random);
        Self { start, strand: random.random_range(0..2), cigar, bases }
    }

    /// Adds up the hashes of all that this read shows, with no columns.
    fn fingerprint(&self) -> u64 {
        let (mut position, mut bases, mut sum) = (self.start, self.bases.iter(), 0_u64);
        let mut add = |at, feature| sum = sum.wrapping_add(hash(at, self.strand, feature));
        for &operation in &self.cigar {
            match operation {
                Operation::Match(length) => {
                    for &base in bases.by_ref().take(length.into()) {
                        add(position, base.into());
                        position += 1;
                    }
                }
                Operation::Insert(length) => {
                    bases.by_ref().take(length.into()).for_each(|_| add(position, INSERTION));
                }
                Operation::Delete(length) => {
                    (0..length.into()).for_each(|step: usize| add(position + step, DELETION));
                    position += usize::from(length);
                }
            }
        }
        sum
    }
}

fn hash(position: usize, strand: usize, feature: usize) -> u64 {
    mix(((position * 2 + strand) * FEATURES + feature) as u64)
}

impl<'a> Cursor<'a> {
    fn new(Read { strand, cigar, bases, .. }: &'a Read) -> Self {
        Self { strand: *strand, cigar: cigar.iter(), bases, deleting: false, left: 0 }
    }

    /// Counts the read in the next column, with the bases inserted before it. False past its end.
    fn count(&mut self, column: &mut Column) -> bool {
        let counts = &mut column[self.strand];
        while self.left == 0 {
            match self.cigar.next() {
                None => return false,
                Some(&Operation::Match(length)) => (self.deleting, self.left) = (false, length),
                Some(&Operation::Delete(length)) => (self.deleting, self.left) = (true, length),
                Some(&Operation::Insert(length)) => {
                    counts[INSERTION] += u32::from(length);
                    self.bases = &self.bases[length.into()..];
                }
            }
        }
        self.left -= 1;
        if self.deleting {
            counts[DELETION] += 1;
        } else {
            counts[usize::from(self.bases[0])] += 1;
            self.bases = &self.bases[1..];
        }
        true
    }
}

impl Workload for Pileup {
    /// Reference positions.
    type Size = usize;
    const FULL: usize = 1 << 20;
    const QUICK: usize = 128 << 10;

    fn set_up(length: usize, Setting { mut random, .. }: Setting) -> Result<Self> {
        let reference = dna::sequence(length, &mut random);
        let mut starts: Vec<_> =
            (0..length * COVERAGE / SPAN).map(|_| random.random_range(0..=length - SPAN)).collect();
        starts.sort_unstable();
        let reads = starts.into_iter().map(|start| Read::generate(&reference, start, &mut random));
        Ok(Self { reads: reads.collect(), columns: vec![Column::default(); length] })
    }

    fn run(&mut self) -> Result<()> {
        let (mut waiting, mut active) = (self.reads.iter().peekable(), Vec::new());
        for (position, column) in self.columns.iter_mut().enumerate() {
            while let Some(read) = waiting.next_if(|read| read.start == position) {
                active.push(Cursor::new(read));
            }
            active.retain_mut(|cursor| cursor.count(column));
        }
        Ok(())
    }

    fn footprint_bytes(&self) -> Result<usize> {
        let reads = self.reads.iter().map(|read| read.bases.len() + size_of_val(&*read.cigar));
        Ok(reads.sum::<usize>() + size_of_val(&*self.columns))
    }

    fn check(&mut self) -> Result<u64> {
        let mut counted = 0_u64;
        for (position, column) in self.columns.iter().enumerate() {
            for (strand, counts) in column.iter().enumerate() {
                for (feature, &count) in counts.iter().enumerate() {
                    let hash = hash(position, strand, feature);
                    counted = counted.wrapping_add(hash.wrapping_mul(count.into()));
                }
            }
        }
        let shown = self.reads.iter().map(Read::fingerprint).fold(0, u64::wrapping_add);
        ensure!(counted == shown, "the counts are not those of the reads");
        Ok(counted)
    }
}

#[cfg(test)]
mod tests {
    use super::Operation::{Delete, Insert, Match};
    use super::*;
    use crate::workload::testing::{assert_passes, assert_rejects};

    #[test]
    fn counts_pass_the_check() {
        assert_passes::<Pileup>(2 * SPAN);
    }

    #[test]
    fn gaps_are_counted_in_their_columns() {
        let cigar = vec![Match(1), Delete(1), Match(1), Insert(2), Match(1)];
        let read = Read { start: 1, strand: 1, cigar, bases: vec![0, 1, 2, 2, 3] };
        let mut pileup = Pileup { reads: vec![read], columns: vec![Column::default(); 6] };
        pileup.run().unwrap();
        let reverse: Vec<_> = pileup.columns[1..5].iter().map(|column| column[1]).collect();
        let expected =
            [[1, 0, 0, 0, 0, 0], [0, 0, 0, 0, 1, 0], [0, 1, 0, 0, 0, 0], [0, 0, 0, 1, 0, 2]];
        assert_eq!(reverse, expected);
    }

    #[test]
    fn a_wrong_or_misplaced_count_is_rejected() {
        assert_rejects::<Pileup>(2 * SPAN, "not those", |pileup| pileup.columns[9][0][2] += 1);
        assert_rejects::<Pileup>(2 * SPAN, "not those", |pileup| pileup.columns.swap(9, SPAN));
    }
}
