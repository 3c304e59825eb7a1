//! Undirected Kronecker (R-MAT) graphs in compressed sparse rows.

use std::ops::Range;

use rand::{Rng, RngExt};

use crate::workload::Random;

/// Undirected edges for each vertex.
const EDGE_FACTOR: usize = 8;
/// Graph500's chances that an edge falls in each quadrant of the adjacency matrix.
const QUADRANTS: [f64; 4] = [0.57, 0.19, 0.19, 0.05];
/// The random bits that choose four levels of quadrants at once.
const DRAW_BITS: u32 = 12;
/// Rows are built in 2^`PARTITION_BITS` groups, each of which fits in the cache.
const PARTITION_BITS: u32 = 8;
const MAX_SCALE: u32 = 20;

/// Every edge is stored in both directions. There are parallel edges, but no loops.
pub struct Graph {
    offsets: Vec<u32>,
    targets: Vec<u32>,
}

/// Maps a draw to four levels of quadrants: the row in the high nibble, the column in the low.
fn quadrant_table() -> Vec<u8> {
    let draws = 1_u32 << DRAW_BITS;
    let cell = |draw| {
        let mut quantile = (f64::from(draw) + 0.5) / f64::from(draws);
        (0..4).fold(0, |cell, _| {
            let mut quadrant = 0_u8;
            while quadrant < 3 && quantile >= QUADRANTS[usize::from(quadrant)] {
                quantile -= QUADRANTS[usize::from(quadrant)];
                quadrant += 1;
            }
            quantile /= QUADRANTS[usize::from(quadrant)];
            (cell << 1) | ((quadrant >> 1) << 4) | (quadrant & 1)
        })
    };
    (0..draws).map(cell).collect()
}

/// Permutes the vertices, so that a number says nothing of the degree.
fn scramble(vertex: u32, scale: u32) -> u32 {
    let mask = (1 << scale) - 1;
    let vertex = vertex.wrapping_mul(0x9e37_79b1) & mask;
    (vertex ^ (vertex >> (scale / 2))).wrapping_mul(0x85eb_ca6b) & mask
}

fn draw_edge(table: &[u8], scale: u32, random: &mut Random) -> (u32, u32) {
    let (mut bits, mut row, mut column) = (random.next_u64(), 0, 0);
    for _ in 0..MAX_SCALE / 4 {
        let cell = u32::from(table[bits as usize % (1 << DRAW_BITS)]);
        (row, column) = ((row << 4) | (cell >> 4), (column << 4) | (cell & 15));
        bits >>= DRAW_BITS;
    }
    (scramble(row, scale), scramble(column, scale))
}

impl Graph {
    /// Generates a graph of 2^`scale` vertices.
    ///
    /// Each line of it is written back about once, as if it had been read from a file.
    pub fn kronecker(scale: u32, random: &mut Random) -> Self {
        assert!((PARTITION_BITS..=MAX_SCALE).contains(&scale));
        let (edges, row_bits) = (EDGE_FACTOR << scale, scale - PARTITION_BITS);
        let table = quadrant_table();
        // An entry is a row within the partition, and below that a target.
        let mut partitions: Vec<Vec<u32>> = (0..1 << PARTITION_BITS)
            .map(|_| Vec::with_capacity((4 * edges) >> PARTITION_BITS))
            .collect();
        for _ in 0..edges {
            let (a, b) = draw_edge(&table, scale, random);
            if a != b {
                for (from, to) in [(a, b), (b, a)] {
                    let row = from % (1 << row_bits);
                    partitions[(from >> row_bits) as usize].push((row << scale) | to);
                }
            }
        }

        let mut graph = Self {
            offsets: Vec::with_capacity((1 << scale) + 1),
            targets: vec![0; partitions.iter().map(Vec::len).sum()],
        };
        let mut end = 0;
        for entries in partitions {
            let mut cursors = vec![0; 1 << row_bits];
            for entry in &entries {
                cursors[(entry >> scale) as usize] += 1;
            }
            for cursor in &mut cursors {
                graph.offsets.push(end);
                (*cursor, end) = (end, end + *cursor);
            }
            for entry in entries {
                let cursor = &mut cursors[(entry >> scale) as usize];
                graph.targets[*cursor as usize] = entry % (1 << scale);
                *cursor += 1;
            }
        }
        graph.offsets.push(end);
        graph
    }

    /// The graph with these neighbours for each vertex.
    pub fn from_rows(rows: impl ExactSizeIterator<Item = impl Iterator<Item = u32>>) -> Self {
        let (mut offsets, mut targets) =
            (Vec::with_capacity(rows.len() + 1), Vec::with_capacity(3 * rows.len()));
        offsets.push(0);
        for row in rows {
            targets.extend(row);
            offsets.push(targets.len() as u32);
        }
        Self { offsets, targets }
    }

    pub fn order(&self) -> usize {
        self.offsets.len() - 1
    }

    pub fn vertices(&self) -> Range<u32> {
        0..self.order() as u32
    }

    /// Counts each undirected edge twice.
    pub fn arc_count(&self) -> usize {
        self.targets.len()
    }

    /// The numbers of the arcs that leave `vertex`.
    pub fn arcs(&self, vertex: u32) -> Range<usize> {
        self.offsets[vertex as usize] as usize..self.offsets[vertex as usize + 1] as usize
    }

    pub fn degree(&self, vertex: u32) -> usize {
        self.arcs(vertex).len()
    }

    pub fn neighbours(&self, vertex: u32) -> &[u32] {
        &self.targets[self.arcs(vertex)]
    }

    /// Picks the ends of random arcs, nearly all of which are in the giant component.
    pub fn sources(&self, count: usize, random: &mut Random) -> Vec<u32> {
        (0..count).map(|_| self.targets[random.random_range(0..self.targets.len())]).collect()
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.offsets) + size_of_val(&*self.targets)
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn a_graph_is_symmetric_and_skewed() {
        let graph = Graph::kronecker(10, &mut Random::seed_from_u64(1));
        let count = |from, to| graph.neighbours(from).iter().filter(|&&end| end == to).count();
        for from in graph.vertices() {
            assert_eq!(count(from, from), 0);
            assert!(graph.neighbours(from).iter().all(|&to| count(from, to) == count(to, from)));
        }
        // The heaviest row of the matrix has (0.57 + 0.19)^10, or 6.4%, of the arcs.
        let hub = graph.vertices().map(|vertex| graph.degree(vertex)).max().unwrap();
        assert!((5..8).contains(&(100 * hub / graph.arc_count())), "{hub}");
    }

    #[test]
    fn scrambling_is_a_permutation() {
        let mut vertices: Vec<_> = (0..1 << 11).map(|vertex| scramble(vertex, 11)).collect();
        vertices.sort_unstable();
        assert!(vertices.into_iter().eq(0..1 << 11));
    }
}
