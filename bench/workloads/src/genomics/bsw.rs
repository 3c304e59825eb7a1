//! Banded Smith-Waterman with affine gaps, over a large batch of short pairs.

use anyhow::{Result, ensure};
use rand::RngExt;

use super::{SAMPLE_STRIDE, dna};
use crate::checksum::checksum;
use crate::workload::{Random, Setting, Workload};

const QUERY: usize = 128;
/// The most by which an alignment strays from the diagonal.
const BAND: usize = 4;
const TARGET: usize = QUERY + BAND;

// BWA-MEM's scores.
const MATCH: i32 = 1;
const MISMATCH: i32 = -4;
const GAP_OPEN: i32 = 6;
const GAP_EXTEND: i32 = 1;

/// A read, the reference near its seed, and beside them the result.
struct Pair {
    query: [u8; QUERY],
    target: [u8; TARGET],
    /// No more than the score of the edits that made the query.
    planted: i32,
    alignment: Alignment,
}

/// The best local alignment's score, and the first cell that has it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Alignment {
    score: i32,
    query_end: u16,
    target_end: u16,
}

pub struct Bsw {
    pairs: Vec<Pair>,
}

fn similarity(a: u8, b: u8) -> i32 {
    if a == b { MATCH } else { MISMATCH }
}

impl Pair {
    /// Makes the query from the target by at most one gap and a few substitutions.
    fn generate(random: &mut Random) -> Self {
        let (mut query, mut target) = ([0; QUERY], [0; TARGET]);
        dna::fill(&mut target, random);
        query.copy_from_slice(&target[..QUERY]);
        let (at, gap) = (random.random_range(0..QUERY - BAND), random.random_range(0..=BAND));
        let mut planted = QUERY as i32 * MATCH - GAP_OPEN - gap as i32 * GAP_EXTEND;
        if random.random() {
            query[at..].copy_from_slice(&target[at + gap..QUERY + gap]);
        } else {
            query[at + gap..].copy_from_slice(&target[at..QUERY - gap]);
            planted -= gap as i32 * MATCH;
        }
        planted -= dna::substitute(&mut query, 4, random) as i32 * (MATCH - MISMATCH);
        Self { query, target, planted, alignment: Alignment::default() }
    }

    /// Keeps one row: each column's score, and that of a gap which goes on below it.
    fn align(&self) -> Alignment {
        let mut row = [(0, 0); TARGET];
        let mut best = Alignment::default();
        for (i, &base) in self.query.iter().enumerate() {
            let first = i.saturating_sub(BAND);
            let mut diagonal = first.checked_sub(1).map_or(0, |left| row[left].0);
            let mut across = 0;
            for (j, cell) in row.iter_mut().enumerate().take(i + BAND + 1).skip(first) {
                let (above, down) = *cell;
                let score = (diagonal + similarity(base, self.target[j])).max(down).max(across);
                let score = score.max(0);
                *cell = (score, down.max(score - GAP_OPEN) - GAP_EXTEND);
                across = across.max(score - GAP_OPEN) - GAP_EXTEND;
                diagonal = above;
                if score > best.score {
                    best = Alignment { score, query_end: i as u16 + 1, target_end: j as u16 + 1 };
                }
            }
        }
        best
    }

    /// Keeps the whole matrix and tries every length of gap, as Smith and Waterman did.
    fn align_exhaustively(&self, matrix: &mut [[i32; TARGET + 1]]) -> Alignment {
        let cost = |gap: usize| GAP_OPEN + gap as i32 * GAP_EXTEND;
        let mut best = Alignment::default();
        for i in 1..=QUERY {
            for j in i.saturating_sub(BAND).max(1)..=i + BAND {
                let pair = matrix[i - 1][j - 1] + similarity(self.query[i - 1], self.target[j - 1]);
                let down = (j.saturating_sub(BAND)..i).map(|k| matrix[k][j] - cost(i - k));
                let across = (i.saturating_sub(BAND)..j).map(|k| matrix[i][k] - cost(j - k));
                let score = down.chain(across).fold(pair.max(0), i32::max);
                matrix[i][j] = score;
                if score > best.score {
                    best = Alignment { score, query_end: i as u16, target_end: j as u16 };
                }
            }
        }
        best
    }
}

impl Workload for Bsw {
    /// Pairs.
    type Size = usize;
    const FULL: usize = 128_000;
    const QUICK: usize = 16_000;

    fn set_up(pairs: usize, Setting { mut random, .. }: Setting) -> Result<Self> {
        Ok(Self { pairs: (0..pairs).map(|_| Pair::generate(&mut random)).collect() })
    }

    fn run(&mut self) -> Result<()> {
        for pair in &mut self.pairs {
            pair.alignment = pair.align();
        }
        Ok(())
    }

    fn footprint_bytes(&self) -> Result<usize> {
        Ok(size_of_val(&*self.pairs))
    }

    fn check(&mut self) -> Result<u64> {
        let mut matrix = vec![[0; TARGET + 1]; QUERY + 1];
        for (index, pair) in self.pairs.iter().enumerate() {
            let found = pair.alignment;
            let possible = pair.planted..=i32::from(found.query_end) * MATCH;
            ensure!(possible.contains(&found.score), "pair {index} cannot have {found:?}");
            if index % SAMPLE_STRIDE == 0 {
                let best = pair.align_exhaustively(&mut matrix);
                ensure!(found == best, "pair {index} has {found:?} instead of {best:?}");
            }
        }
        Ok(checksum(self.pairs.iter().map(|pair| pair.alignment.score.unsigned_abs())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workload::testing::{assert_passes, assert_rejects};

    #[test]
    fn alignments_pass_the_check() {
        assert_passes::<Bsw>(1000);
    }

    #[test]
    fn a_deletion_costs_one_opening_and_its_length() {
        let mut pair = Pair::generate(&mut Setting::new(1, None).random);
        pair.query[..60].copy_from_slice(&pair.target[..60]);
        pair.query[60..].copy_from_slice(&pair.target[63..QUERY + 3]);
        assert_eq!(pair.align(), Alignment { score: 128 - 9, query_end: 128, target_end: 131 });
    }

    #[test]
    fn a_wrong_alignment_is_rejected() {
        assert_rejects::<Bsw>(4, "instead of", |bsw| bsw.pairs[0].alignment.target_end -= 1);
        assert_rejects::<Bsw>(4, "pair 3 cannot", |bsw| bsw.pairs[3].alignment.score /= 2);
    }
}
