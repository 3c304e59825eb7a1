//! An SGX-style counter tree behind a write-back metadata cache.
//!
//! A walk goes up until it finds a cached node, which is trusted. A write changes only its leaf: a
//! parent's counter goes up when a dirty child leaves the cache.
//!
//! A node lies in the tier of the lines under it. The few that have both tiers' lines under them
//! are charged to the tier of the access at hand.

use toleo_abi::{LINE_SIZE, LineAddr};
use toleo_caches::Tags;
use toleo_stats::{Counts, Tier, Tiers};

use crate::access::Kind;
use crate::parameters::Merkle;
use crate::pool::PoolStart;

const LEVEL_BITS: u32 = 6;

pub(super) struct Tree {
    cache: Tags,
    arity: u64,
    /// Levels in DRAM, the leaves included.
    levels: u64,
    /// Dirty nodes that have left the cache, whose parents are still to be written.
    evicted: Vec<u64>,
    /// The last access's traffic that no fill waits for, by the first line under each node.
    pub(super) moved: Vec<(u64, Kind)>,
}

impl Tree {
    pub(super) fn new(merkle: &Merkle, cpus: usize) -> Self {
        let block = LINE_SIZE as u64;
        let up = |nodes: &u64| Some(nodes.div_ceil(merkle.arity));
        let sizes = std::iter::successors(up(&(merkle.protected_bytes / block)), up);
        Self {
            cache: Tags::new(cpus * merkle.cache_bytes_per_cpu / LINE_SIZE),
            arity: merkle.arity,
            levels: sizes.take_while(|nodes| nodes * block > merkle.root_bytes).count() as u64,
            evicted: Vec::new(),
            moved: Vec::new(),
        }
    }

    /// Returns the nodes that a fill waits for.
    pub(super) fn access(
        &mut self,
        line: LineAddr,
        write: bool,
        pool: PoolStart,
        tiers: &mut Tiers<Counts>,
    ) -> u8 {
        self.moved.clear();
        let (fetched, tier) = (self.walk(0, line.0 / self.arity, write), pool.tier(line));
        let counts = &mut tiers[tier];
        counts.tree_reads += fetched;
        if !write {
            counts.tree_fill_reads += fetched;
            counts.tree_fill_misses += u64::from(fetched > 0);
        }
        while let Some(tag) = self.evicted.pop() {
            let (level, node) = (tag % (1 << LEVEL_BITS), tag >> LEVEL_BITS);
            let counts = &mut tiers[self.tier(level, node, pool).unwrap_or(tier)];
            counts.tree_writes += 1;
            self.note(level, node, true);
            counts.tree_reads += self.walk(level + 1, node / self.arity, true);
        }
        if write { 0 } else { fetched as u8 }
    }

    fn note(&mut self, level: u64, node: u64, is_write: bool) {
        let line = node.saturating_mul(self.arity.saturating_pow(level as u32 + 1));
        self.moved.push((line, Kind::Node { level: level as u8, is_write }));
    }

    /// `None` for a node that is above both tiers.
    #[inline]
    fn tier(&self, level: u64, node: u64, pool: PoolStart) -> Option<Tier> {
        let lines = self.arity.saturating_pow(level as u32 + 1);
        let first = node.saturating_mul(lines);
        let [first, last] =
            [first, first.saturating_add(lines - 1)].map(|it| pool.tier(LineAddr(it)));
        (first == last).then_some(first)
    }

    /// Returns how many nodes it fetched.
    fn walk(&mut self, first: u64, mut node: u64, write: bool) -> u64 {
        let mut fetched = 0;
        for level in first..self.levels {
            // The level is in the set's index, or the first nodes of all levels would share a set.
            let touched =
                self.cache.touch(node + level, node << LEVEL_BITS | level, write && level == first);
            self.evicted.extend(touched.written_back);
            if touched.hit {
                break;
            }
            if write {
                self.note(level, node, false);
            }
            (node, fetched) = (node / self.arity, fetched + 1);
        }
        fetched
    }
}
