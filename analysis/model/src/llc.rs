//! The last-level cache, for a trace that was taken above it.

use toleo_abi::{LINE_SIZE, LineAddr};
use toleo_caches::Tags;
use toleo_journal::Step;

/// One level of 16 ways, LRU, write-back and write-allocate, like the engine's.
pub struct Llc(Tags);

impl Llc {
    /// An empty cache.
    pub fn new(bytes: u64) -> Self {
        Self(Tags::new(bytes as usize / LINE_SIZE))
    }

    /// Takes fills for loads and write-backs for stores. Returns the steps below the cache, and
    /// how many accesses there were.
    pub fn filter(&mut self, above: &[Step]) -> (Vec<Step>, u64) {
        let (mut below, mut accesses) = (Vec::with_capacity(above.len()), 0);
        for &step in above {
            below.extend(self.pass(step).into_iter().flatten());
            accesses += u64::from(matches!(step, Step::Fill(_) | Step::WriteBack(_)));
        }
        (below, accesses)
    }

    /// The steps below the cache for one above it.
    #[inline]
    pub fn pass(&mut self, step: Step) -> [Option<Step>; 2] {
        let (Step::Fill(line) | Step::WriteBack(line)) = step else { return [Some(step), None] };
        let touched = self.0.touch(line.0, line.0, matches!(step, Step::WriteBack(_)));
        let victim = touched.written_back.map(LineAddr);
        [(!touched.hit).then_some(Step::Fill(line)), victim.map(Step::WriteBack)]
    }
}
