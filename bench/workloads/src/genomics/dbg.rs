//! De Bruijn graph construction for local reassembly, as in the variant caller Platypus.
//!
//! Each window of the genome gets its own graph, of its reference and the reads mapped to it.

use std::iter;

use anyhow::{Result, ensure};
use rand::RngExt;

use super::{SAMPLE_STRIDE, dna};
use crate::checksum::{checksum, mix};
use crate::workload::{Random, Setting, Workload};

const K: usize = 15;
const WINDOW: usize = 1500;
const READ: usize = 150;
/// Covers the window 30 times.
const READS_PER_WINDOW: usize = 300;
/// A base of a lower Phred quality is in no edge.
const MIN_QUALITY: u8 = 20;
const REFERENCE_QUALITIES: [u8; WINDOW] = [u8::MAX; WINDOW];
const BUCKETS: usize = 1 << 13;
const NONE: u32 = u32::MAX;

struct Read {
    bases: [u8; READ],
    qualities: [u8; READ],
}

struct Window {
    reference: Vec<u8>,
    reads: Vec<Read>,
}

struct Node {
    kmer: u32,
    /// The next node in the hash table's bucket.
    next: u32,
    /// For each following base, the node that it leads to and how often it was seen.
    successors: [u32; 4],
    weights: [u32; 4],
}

/// Nodes in the order of their first sight, found through a chained hash table.
struct Graph {
    buckets: Vec<u32>,
    nodes: Vec<Node>,
}

/// What is kept of a window's graph.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Summary {
    nodes: usize,
    edges: usize,
    /// The sum, by weight, of a hash of each edge's (k + 1)-mer.
    fingerprint: u64,
}

pub struct Dbg {
    windows: Vec<Window>,
    summaries: Vec<Summary>,
}

/// The k-mer that follows `kmer` by `base`.
fn shift(kmer: u32, base: u8) -> u32 {
    ((kmer << 2) | u32::from(base)) % (1 << (2 * K))
}

impl Window {
    fn generate(random: &mut Random) -> Self {
        let reference = dna::sequence(WINDOW, random);
        let read = |_| {
            let mut read = Read { bases: [0; READ], qualities: [35; READ] };
            let start = random.random_range(0..=WINDOW - READ);
            read.bases.copy_from_slice(&reference[start..][..READ]);
            dna::substitute(&mut read.bases, 1, random);
            read.qualities[random.random_range(0..READ)] = random.random_range(2..35);
            read
        };
        Self { reads: (0..READS_PER_WINDOW).map(read).collect(), reference }
    }

    /// The bases and qualities of the reference and then of each read.
    fn sequences(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        let reads = self.reads.iter().map(|read| (&read.bases[..], &read.qualities[..]));
        iter::once((&self.reference[..], &REFERENCE_QUALITIES[..])).chain(reads)
    }

    /// Visits each good (k + 1)-mer, with no graph.
    fn for_each_edge(&self, mut visit: impl FnMut(u32)) {
        for (bases, qualities) in self.sequences() {
            let (mut edge, mut good) = (0_u32, 0);
            for (&base, &quality) in bases.iter().zip(qualities) {
                edge = (edge << 2) | u32::from(base);
                good = if quality < MIN_QUALITY { 0 } else { good + 1 };
                if good > K {
                    visit(edge);
                }
            }
        }
    }

    /// Counts the distinct k-mers and (k + 1)-mers by sorting.
    fn count_by_sorting(&self) -> (usize, usize) {
        let distinct = |mut values: Vec<u32>| {
            values.sort_unstable();
            values.dedup();
            values
        };
        let mut edges = Vec::new();
        self.for_each_edge(|edge| edges.push(edge));
        let edges = distinct(edges);
        let ends = edges.iter().flat_map(|edge| [edge >> 2, edge % (1 << (2 * K))]);
        (distinct(ends.collect()).len(), edges.len())
    }
}

impl Graph {
    fn build(window: &Window) -> Self {
        let mut graph = Self { buckets: vec![NONE; BUCKETS], nodes: Vec::new() };
        for (bases, qualities) in window.sequences() {
            let mut start = 0;
            for good in qualities.split(|&quality| quality < MIN_QUALITY) {
                if good.len() > K {
                    graph.thread(&bases[start..][..good.len()]);
                }
                start += good.len() + 1;
            }
        }
        graph
    }

    fn find_or_insert(&mut self, kmer: u32) -> u32 {
        let bucket = &mut self.buckets[mix(kmer.into()) as usize % BUCKETS];
        let mut index = *bucket;
        while let Some(node) = self.nodes.get(index as usize) {
            if node.kmer == kmer {
                return index;
            }
            index = node.next;
        }
        self.nodes.push(Node { kmer, next: *bucket, successors: [NONE; 4], weights: [0; 4] });
        *bucket = self.nodes.len() as u32 - 1;
        *bucket
    }

    /// Adds the path that `bases` spell.
    fn thread(&mut self, bases: &[u8]) {
        let mut kmer = bases[..K].iter().fold(0, |kmer, &base| shift(kmer, base));
        let mut from = self.find_or_insert(kmer);
        for &base in &bases[K..] {
            kmer = shift(kmer, base);
            let to = self.find_or_insert(kmer);
            let node = &mut self.nodes[from as usize];
            node.successors[usize::from(base)] = to;
            node.weights[usize::from(base)] += 1;
            from = to;
        }
    }

    /// Follows every edge.
    fn summarise(&self) -> Summary {
        let mut summary = Summary { nodes: self.nodes.len(), ..Summary::default() };
        for node in &self.nodes {
            for (&to, &weight) in node.successors.iter().zip(&node.weights) {
                if let Some(successor) = self.nodes.get(to as usize) {
                    let hash = mix(((node.kmer << 2) | successor.kmer).into());
                    summary.edges += 1;
                    summary.fingerprint =
                        summary.fingerprint.wrapping_add(hash.wrapping_mul(weight.into()));
                }
            }
        }
        summary
    }
}

impl Workload for Dbg {
    /// Windows.
    type Size = usize;
    const FULL: usize = 640;
    const QUICK: usize = 80;

    fn set_up(windows: usize, Setting { mut random, .. }: Setting) -> Result<Self> {
        let windows = (0..windows).map(|_| Window::generate(&mut random)).collect();
        Ok(Self { windows, summaries: Vec::new() })
    }

    fn run(&mut self) -> Result<()> {
        self.summaries = self.windows.iter().map(|at| Graph::build(at).summarise()).collect();
        Ok(())
    }

    fn footprint_bytes(&self) -> Result<usize> {
        Ok(self.windows.len() * (WINDOW + READS_PER_WINDOW * size_of::<Read>()))
    }

    fn check(&mut self) -> Result<u64> {
        ensure!(self.summaries.len() == self.windows.len(), "a window has no graph");
        for (index, (window, summary)) in self.windows.iter().zip(&self.summaries).enumerate() {
            let mut fingerprint = 0_u64;
            window.for_each_edge(|edge| fingerprint = fingerprint.wrapping_add(mix(edge.into())));
            ensure!(summary.fingerprint == fingerprint, "graph {index} does not spell its reads");
            if index % SAMPLE_STRIDE == 0 {
                let (found, sorted) = ((summary.nodes, summary.edges), window.count_by_sorting());
                ensure!(
                    found == sorted,
                    "graph {index}: {found:?} nodes and edges, not {sorted:?}"
                );
            }
        }
        Ok(checksum(self.summaries.iter().map(|summary| summary.fingerprint)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workload::testing::{assert_passes, assert_rejects};

    #[test]
    fn graphs_pass_the_check() {
        assert_passes::<Dbg>(2);
    }

    #[test]
    fn a_wrong_weight_is_rejected() {
        assert_rejects::<Dbg>(2, "graph 1 does not spell", |dbg| {
            let mut graph = Graph::build(&dbg.windows[1]);
            graph.nodes[0].weights[usize::from(dbg.windows[1].reference[K])] += 1;
            dbg.summaries[1] = graph.summarise();
        });
    }

    #[test]
    fn a_duplicate_node_is_rejected() {
        assert_rejects::<Dbg>(1, "nodes and edges", |dbg| dbg.summaries[0].nodes += 1);
    }
}
