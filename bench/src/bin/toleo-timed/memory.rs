//! Arrays on huge pages, and linked lists in them.

use std::cell::Cell;
use std::hint::black_box;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;

const HUGE_PAGE: usize = 2 << 20;

/// The same numbers in every run.
pub fn random() -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(1)
}

/// An array that lasts, with a huge page to spare at each end, where `malloc` has only small ones.
pub fn array<T: Default>(bytes: usize) -> &'static mut [T] {
    let [length, spare] = [bytes, HUGE_PAGE].map(|bytes| bytes / size_of::<T>());
    let all = Vec::from_iter((0..length + 2 * spare).map(|_| T::default())).leak();
    let start = all.as_ptr().align_offset(HUGE_PAGE).min(spare);
    &mut all[start..][..length]
}

/// The share of a process's own memory that is in huge pages.
pub fn huge_share(pid: u32) -> f64 {
    let text = std::fs::read_to_string(format!("/proc/{pid}/smaps_rollup")).unwrap_or_default();
    let kib = |name| {
        let words = text.lines().find_map(|line| line.strip_prefix(name));
        words.and_then(|it| it.split_whitespace().next()?.parse().ok()).unwrap_or(0.0)
    };
    kib("AnonHugePages:") / kib("Anonymous:")
}

/// The numbers below `count`, in random order.
pub fn shuffled(count: usize) -> Vec<usize> {
    let mut order = Vec::from_iter(0..count);
    order.shuffle(&mut random());
    order
}

/// A cache line that points to another.
#[derive(Default)]
#[repr(align(64))]
pub struct Node(Cell<Option<&'static Node>>);

impl Node {
    #[inline]
    pub fn next(&self) -> &'static Self {
        self.0.get().expect("a ring has no end")
    }

    pub fn walk(&'static self, steps: usize) -> &'static Self {
        (0..steps).fold(self, |node, _| node.next())
    }
}

/// Loads from each node in address order, which is the fastest way to bring them into the caches.
pub fn sweep(nodes: &[Node]) -> usize {
    black_box(black_box(nodes).iter().filter(|node| node.0.get().is_some()).count())
}

/// Links nodes into a ring, in this order.
pub fn link(nodes: &'static [Node], order: &[usize]) {
    for (&from, &to) in order.iter().zip(order.iter().cycle().skip(1)) {
        nodes[from].0.set(Some(&nodes[to]));
    }
}
