//! An SGX-style counter tree behind a write-back metadata cache.
//!
//! A walk goes up until it finds a cached node, which is trusted. A write changes only its leaf: a
//! parent's counter goes up when a dirty child leaves the cache.

use toleo_abi::{LINE_SIZE, LineAddr};
use toleo_engine::caches::Tags;

use crate::Counts;
use crate::parameters::Merkle;

const LEVEL_BITS: u32 = 6;

pub(crate) struct Tree {
    cache: Tags,
    arity: u64,
    /// Levels in DRAM, the leaves included.
    levels: u64,
    /// Nodes still to visit: level, number, and whether it is written.
    pending: Vec<(u64, u64, bool)>,
}

impl Tree {
    pub(crate) fn new(merkle: &Merkle, cpus: usize) -> Self {
        let block = LINE_SIZE as u64;
        let up = |nodes: &u64| Some(nodes.div_ceil(merkle.arity));
        let sizes = std::iter::successors(up(&(merkle.protected_bytes / block)), up);
        Self {
            cache: Tags::new(cpus * merkle.cache_bytes_per_cpu / LINE_SIZE),
            arity: merkle.arity,
            levels: sizes.take_while(|nodes| nodes * block > merkle.root_bytes).count() as u64,
            pending: Vec::new(),
        }
    }

    pub(crate) fn access(&mut self, line: LineAddr, write: bool, counts: &mut Counts) {
        let fetched = self.walk(0, line.0 / self.arity, write, counts);
        if !write {
            counts.tree_fill_reads += fetched;
            counts.tree_fill_misses += u64::from(fetched > 0);
        }
        while let Some((level, node, write)) = self.pending.pop() {
            self.walk(level, node, write, counts);
        }
    }

    /// Returns how many nodes it fetched.
    fn walk(&mut self, first: u64, mut node: u64, write: bool, counts: &mut Counts) -> u64 {
        let mut fetched = 0;
        for level in first..self.levels {
            // The level is in the set's index, or the first nodes of all levels would share a set.
            let touched =
                self.cache.touch(node + level, node << LEVEL_BITS | level, write && level == first);
            if let Some(tag) = touched.written_back {
                counts.tree_writes += 1;
                self.pending.push((
                    tag % (1 << LEVEL_BITS) + 1,
                    (tag >> LEVEL_BITS) / self.arity,
                    true,
                ));
            }
            if touched.hit {
                break;
            }
            (node, fetched) = (node / self.arity, fetched + 1);
        }
        counts.tree_reads += fetched;
        fetched
    }
}
