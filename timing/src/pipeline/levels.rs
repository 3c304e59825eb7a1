//! A core's own two caches, which only decide how long a hit takes.
//!
//! Each is fully associative, and its oldest line leaves first. So a line is in it if it has taken
//! fewer lines since that one than it holds, and a look-up is one comparison.

use toleo_abi::LINE_SIZE;

use crate::parameters::Processor;

/// What a core knows of the line in one of the LLC's ways: each cache's count of lines when it came
/// in, and the number of the miss that brought it.
type Record = [u32; 3];

pub(super) struct Levels {
    records: Vec<Record>,
    taken: [u32; 2],
    sizes: [u32; 2],
    /// For each of the two, and for the LLC.
    cycles: [f64; 3],
}

impl Levels {
    pub(super) fn new(processor: &Processor, llc_bytes: u64) -> Self {
        Self {
            records: vec![[0; 3]; llc_bytes as usize / LINE_SIZE],
            taken: [1 << 31; 2],
            sizes: [processor.l1_bytes, processor.l2_bytes].map(|it| (it / LINE_SIZE) as u32),
            cycles: [processor.l1_cycles, processor.l2_cycles, processor.llc_cycles],
        }
    }

    /// Uses the line in a way of the LLC. Returns a load's cycles, and the miss that brought it.
    #[inline(always)]
    pub(super) fn touch(&mut self, way: u32) -> (f64, u32) {
        let Some(record) = self.records.get_mut(way as usize) else { return (self.cycles[0], 0) };
        let mut level = 0;
        while level < 2 && self.taken[level].wrapping_sub(record[level]) >= self.sizes[level] {
            self.taken[level] = self.taken[level].wrapping_add(1);
            record[level] = self.taken[level];
            level += 1;
        }
        (self.cycles[level], record[2])
    }

    /// A miss has brought a line into all levels.
    pub(super) fn fill(&mut self, way: u32, miss: u32) {
        self.taken = self.taken.map(|count| count.wrapping_add(1));
        if let Some(record) = self.records.get_mut(way as usize) {
            *record = [self.taken[0], self.taken[1], miss];
        }
    }
}
