//! Chaining of anchors, the seed matches of a long read, by minimap2's recurrence.

use anyhow::{Result, ensure};
use rand::RngExt;

use super::SAMPLE_STRIDE;
use crate::checksum::checksum;
use crate::workload::{Random, Setting, Workload};

const ANCHORS_PER_READ: usize = 2048;
/// How many earlier anchors are tried as a predecessor.
const LOOKBACK: usize = 50;
const MAX_GAP: u64 = 5000;
const BANDWIDTH: u64 = 500;

/// A match of `span` bases that ends at these positions. A read's anchors are sorted by `target`.
#[derive(Clone, Copy)]
struct Anchor {
    target: u64,
    query: u32,
    span: u32,
}

pub struct Chain {
    anchors: Vec<Anchor>,
    /// The score of the best chain that ends at each anchor.
    scores: Vec<i32>,
    /// The anchor before it in that chain, counted within the read. A chain's first names itself.
    predecessors: Vec<u32>,
}

/// Adds a read's anchors: most drift along one diagonal, and a quarter are chance matches.
fn generate_read(anchors: &mut Vec<Anchor>, random: &mut Random) {
    let (mut target, mut query) = (u64::from(random.random::<u32>()), 0);
    anchors.extend((0..ANCHORS_PER_READ).map(|_| {
        let [step, drift, kind, _] = random.random::<u32>().to_le_bytes().map(u32::from);
        let step = 4 + step % 32;
        target += u64::from(step);
        query += step + drift % 5 - 2;
        let query = if kind % 4 == 0 { u32::from(random.random::<u16>()) } else { query };
        Anchor { target, query, span: 15 }
    }));
}

/// What `to` adds to a chain that ends at `from`, if it may follow it.
fn gain(from: Anchor, to: Anchor) -> Option<i32> {
    let along_target = to.target.checked_sub(from.target)?;
    let along_query = u64::from(to.query.checked_sub(from.query)?);
    let (shorter, gap) = (along_target.min(along_query), along_target.abs_diff(along_query));
    if shorter == 0 || shorter + gap > MAX_GAP || gap > BANDWIDTH {
        return None;
    }
    let span = u64::from(to.span);
    let cost = gap * span / 100 + u64::from(gap.checked_ilog2().unwrap_or(0) / 2);
    Some(shorter.min(span) as i32 - cost as i32)
}

fn chain_read(anchors: &[Anchor], scores: &mut [i32], predecessors: &mut [u32]) {
    for (i, &anchor) in anchors.iter().enumerate() {
        let (mut best, mut predecessor) = (anchor.span as i32, i);
        for j in (i.saturating_sub(LOOKBACK)..i).rev() {
            let Some(gain) = gain(anchors[j], anchor) else { continue };
            if scores[j] + gain > best {
                (best, predecessor) = (scores[j] + gain, j);
            }
        }
        (scores[i], predecessors[i]) = (best, predecessor as u32);
    }
}

/// The same scores as longest paths in a graph, relaxed forwards.
fn longest_paths(anchors: &[Anchor]) -> Vec<i32> {
    let mut lengths: Vec<_> = anchors.iter().map(|anchor| anchor.span as i32).collect();
    for from in 0..anchors.len() {
        for to in (from + 1..anchors.len()).take(LOOKBACK) {
            if let Some(gain) = gain(anchors[from], anchors[to]) {
                lengths[to] = lengths[to].max(lengths[from] + gain);
            }
        }
    }
    lengths
}

impl Workload for Chain {
    /// Reads.
    type Size = usize;
    const FULL: usize = 1280;
    const QUICK: usize = 160;

    fn set_up(reads: usize, Setting { mut random, .. }: Setting) -> Result<Self> {
        let count = reads * ANCHORS_PER_READ;
        let mut anchors = Vec::with_capacity(count);
        (0..reads).for_each(|_| generate_read(&mut anchors, &mut random));
        Ok(Self { anchors, scores: vec![0; count], predecessors: vec![0; count] })
    }

    fn run(&mut self) -> Result<()> {
        let scores = self.scores.chunks_mut(ANCHORS_PER_READ);
        let results = scores.zip(self.predecessors.chunks_mut(ANCHORS_PER_READ));
        for (read, (scores, predecessors)) in self.anchors.chunks(ANCHORS_PER_READ).zip(results) {
            chain_read(read, scores, predecessors);
        }
        Ok(())
    }

    fn footprint_bytes(&self) -> Result<usize> {
        let results = size_of_val(&*self.scores) + size_of_val(&*self.predecessors);
        Ok(size_of_val(&*self.anchors) + results)
    }

    fn check(&mut self) -> Result<u64> {
        for (read, anchors) in self.anchors.chunks(ANCHORS_PER_READ).enumerate() {
            let scores = &self.scores[read * ANCHORS_PER_READ..][..ANCHORS_PER_READ];
            let predecessors = &self.predecessors[read * ANCHORS_PER_READ..];
            for (i, (&anchor, &j)) in anchors.iter().zip(predecessors).enumerate() {
                let earned = match j as usize {
                    j if j < i => gain(anchors[j], anchor).map(|gain| scores[j] + gain),
                    j => (j == i).then_some(anchor.span as i32),
                };
                ensure!(earned == Some(scores[i]), "read {read}: no chain earns score {i}");
            }
            if read % SAMPLE_STRIDE == 0 {
                ensure!(scores == longest_paths(anchors), "read {read}: a chain is not the best");
            }
        }
        Ok(checksum(self.scores.iter().map(|score| score.unsigned_abs())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workload::testing::{assert_passes, assert_rejects};

    #[test]
    fn chains_pass_the_check() {
        assert_passes::<Chain>(2);
    }

    #[test]
    fn a_chain_skips_an_anchor_off_its_diagonal() {
        let anchors = [(100, 20), (110, 30), (120, 4000), (160, 60)]
            .map(|(target, query)| Anchor { target, query, span: 15 });
        let (mut scores, mut predecessors) = ([0; 4], [0; 4]);
        chain_read(&anchors, &mut scores, &mut predecessors);
        // The last link has a gap of 20, which costs 20 * 0.15 + log2(20) / 2.
        assert_eq!((scores, predecessors), ([15, 25, 15, 25 + 15 - 5], [0, 0, 2, 1]));
    }

    #[test]
    fn a_wrong_score_is_rejected() {
        assert_rejects::<Chain>(2, "read 1: no chain earns", |chain| chain.scores[3000] += 1);
    }

    #[test]
    fn chains_that_are_sound_but_short_are_rejected() {
        assert_rejects::<Chain>(1, "not the best", |chain| {
            chain.scores.fill(15);
            chain.predecessors = (0..).take(ANCHORS_PER_READ).collect();
        });
    }
}
