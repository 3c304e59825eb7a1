//! Seeding of short reads: their exact matches, by backward search in an FM-index.

use std::ops::Range;

use anyhow::{Result, ensure};
use rand::RngExt;

use super::dna;
use super::fm_index::FmIndex;
use crate::checksum::checksum;
use crate::workload::{Setting, Workload};

const READ: usize = 150;
/// BWA-MEM's shortest seed.
const MIN_SEED: usize = 19;
/// The seeds of this many reads are sorted together.
const BATCH: usize = 512;
/// A hundredth of the reference is copies of this length.
const REPEAT: usize = 300;

#[derive(Clone, Copy)]
pub struct Size {
    reference: usize,
    reads: usize,
}

struct Read {
    bases: [u8; READ],
    /// Where in the reference it was taken from.
    origin: u32,
}

/// A stretch of a read that occurs in the reference, and would not with one more base before it.
struct Seed {
    read: usize,
    span: Range<usize>,
    rows: Range<usize>,
    /// Where the first of the rows is in the reference.
    position: Option<usize>,
}

pub struct Fmi {
    reference: Vec<u8>,
    index: FmIndex,
    reads: Vec<Read>,
    /// Sorted by read and span.
    seeds: Vec<Seed>,
}

/// Matches leftwards from the read's end, and starts again behind each base that stops a match.
fn find_seeds(index: &FmIndex, read: usize, bases: &[u8], seeds: &mut Vec<Seed>) {
    let mut end = bases.len();
    while end >= MIN_SEED {
        let (mut start, mut rows) = (end, index.all_rows());
        for &base in bases[..end].iter().rev() {
            let extended = index.extend(&rows, base);
            if extended.is_empty() {
                break;
            }
            (start, rows) = (start - 1, extended);
        }
        if end - start >= MIN_SEED {
            seeds.push(Seed { read, span: start..end, position: index.locate(rows.start), rows });
        }
        end = start.saturating_sub(1);
    }
}

impl Fmi {
    /// Compares a seed with the reference itself, at its rows and at the two beside them.
    fn is_sound(&self, Seed { read, span, rows, position }: &Seed) -> bool {
        let bases = &self.reads[*read].bases;
        let occurrence = |row| {
            let at = self.index.locate(row)?;
            self.reference[at..].starts_with(&bases[span.clone()]).then_some(at)
        };
        let is_maximal =
            |at| span.start == 0 || !self.reference[..at].ends_with(&[bases[span.start - 1]]);
        !rows.is_empty()
            && rows.clone().all(|row| occurrence(row).is_some_and(is_maximal))
            && occurrence(rows.start) == *position
            && rows.start.checked_sub(1).and_then(occurrence).is_none()
            && occurrence(rows.end).is_none()
    }
}

impl Workload for Fmi {
    type Size = Size;
    const FULL: Size = Size { reference: 4 << 20, reads: 96_000 };
    const QUICK: Size = Size { reference: 512 << 10, reads: 12_000 };

    fn set_up(size: Size, Setting { mut random, .. }: Setting) -> Result<Self> {
        let mut reference = dna::sequence(size.reference, &mut random);
        for _ in 0..size.reference / REPEAT / 100 + 1 {
            let [from, to] = [(); 2].map(|()| random.random_range(0..size.reference - REPEAT));
            reference.copy_within(from..from + REPEAT, to);
        }
        let read = |_| {
            let origin = random.random_range(0..=size.reference - READ);
            let mut bases = [0; READ];
            bases.copy_from_slice(&reference[origin..][..READ]);
            dna::substitute(&mut bases, 4, &mut random);
            Read { bases, origin: origin as u32 }
        };
        let reads = (0..size.reads).map(read).collect();
        Ok(Self { index: FmIndex::new(&reference), reference, reads, seeds: Vec::new() })
    }

    fn run(&mut self) -> Result<()> {
        for (batch, reads) in self.reads.chunks(BATCH).enumerate() {
            let first = self.seeds.len();
            for (number, read) in (batch * BATCH..).zip(reads) {
                find_seeds(&self.index, number, &read.bases, &mut self.seeds);
            }
            self.seeds[first..].sort_unstable_by_key(|seed| (seed.read, seed.span.start));
        }
        Ok(())
    }

    fn footprint_bytes(&self) -> Result<usize> {
        Ok(self.index.bytes() + size_of_val(&*self.reads) + size_of_val(&*self.seeds))
    }

    fn check(&mut self) -> Result<u64> {
        let mut seeded_to_the_end = vec![false; self.reads.len()];
        for seed in &self.seeds {
            ensure!(self.is_sound(seed), "read {} has a false seed at {:?}", seed.read, seed.span);
            seeded_to_the_end[seed.read] |= seed.span.end == READ;
        }
        for (number, (read, seeded)) in self.reads.iter().zip(seeded_to_the_end).enumerate() {
            let original = &self.reference[read.origin as usize..][..READ];
            let ends_clean = || original.ends_with(&read.bases[READ - MIN_SEED..]);
            ensure!(seeded || !ends_clean(), "read {number} lacks the seed at its end");
        }
        Ok(checksum(self.seeds.iter().map(|seed| seed.rows.start as u64)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workload::testing::{assert_passes, assert_rejects};

    const TINY: Size = Size { reference: 4000, reads: 600 };

    #[test]
    fn seeds_pass_the_check() {
        assert_passes::<Fmi>(TINY);
    }

    #[test]
    fn a_misplaced_or_shortened_seed_is_rejected() {
        assert_rejects::<Fmi>(TINY, "false seed", |fmi| fmi.seeds[5].rows.end += 1);
        assert_rejects::<Fmi>(TINY, "false seed", |fmi| fmi.seeds[5].span.start += 1);
        assert_rejects::<Fmi>(TINY, "false seed", |fmi| fmi.seeds[5].position = None);
    }

    #[test]
    fn a_missed_occurrence_is_rejected() {
        assert_rejects::<Fmi>(TINY, "false seed", |fmi| {
            fmi.seeds.iter_mut().find(|seed| seed.rows.len() > 1).unwrap().rows.end -= 1;
        });
    }

    #[test]
    fn a_missed_seed_is_rejected() {
        assert_rejects::<Fmi>(TINY, "lacks the seed", |fmi| {
            fmi.seeds.remove(fmi.seeds.iter().position(|seed| seed.span.end == READ).unwrap());
        });
    }
}
