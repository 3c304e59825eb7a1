//! The programs. A repetition takes about a millisecond, and goes on where the last one stopped.
//!
//! None calls the C library or asks what the processor offers, so all processors run the same
//! instructions.

use std::cell::Cell;
use std::collections::HashMap;
use std::hint::black_box;

use foldhash::fast::FixedState;

use crate::memory::{Node, array, link, shuffled, sweep};

/// Does one repetition, and returns a number that depends on its work.
type Work = Box<dyn FnMut() -> u64>;
pub type SetUp = fn() -> Work;

pub const PROGRAMS: [(&str, SetUp); 11] = [
    ("chase", || chase(array(LARGE), 10_000)),
    ("chase-computed", computed_chase),
    ("chase-l2", || chase(array(192 << 10), 200_000)),
    ("chase-l3", swept_chase),
    ("gather", gather),
    ("update", update),
    ("copy", || stream(|b, _| b)),
    ("scale", || stream(|b, _| 3.0 * b)),
    ("add", || stream(|b, c| b + c)),
    ("triad", || stream(|b, c| b + 3.0 * c)),
    ("hash", hash),
];

/// Many times a last-level cache.
const LARGE: usize = 128 << 20;
const WORDS: usize = LARGE / size_of::<u64>();
const SCATTERED_ACCESSES: usize = 1 << 17;

/// Each load's value is the next one's address.
fn chase(nodes: &'static [Node], steps: usize) -> Work {
    link(nodes, &shuffled(nodes.len()));
    let mut node = &nodes[0];
    Box::new(move || {
        node = node.walk(steps);
        (std::ptr::from_ref(node).addr() - nodes.as_ptr().addr()) as u64
    })
}

/// A chase that has once lost its lines from a shared L3 may be too slow ever to win them back. So
/// each lap starts with a sweep.
fn swept_chase() -> Work {
    let nodes: &[Node] = array(3 << 20);
    let mut lap = chase(nodes, nodes.len() - 1);
    Box::new(move || sweep(nodes) as u64 + lap())
}

/// Each address comes from the last value by a multiplication, shifts and an exclusive or.
fn computed_chase() -> Work {
    let (table, mut state) = (table(), 0u64);
    Box::new(move || {
        for _ in 0..10_000 {
            state ^= table[index_for(&mut state)];
        }
        state
    })
}

fn table() -> &'static mut [u64; WORDS] {
    let (words, mut state) = (array(LARGE), 7);
    words.fill_with(|| advance(&mut state));
    words.try_into().expect("it has that length")
}

/// Knuth's linear congruential generator, which is too cheap to hide a miss.
fn advance(state: &mut u64) -> u64 {
    *state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
    *state
}

fn index_for(state: &mut u64) -> usize {
    (advance(state) >> (u64::BITS - WORDS.ilog2())) as usize
}

/// Loads from random places, none of which depends on another.
fn gather() -> Work {
    let (table, mut state) = (table(), 0);
    Box::new(move || (0..SCATTERED_ACCESSES).fold(0, |sum, _| sum ^ table[index_for(&mut state)]))
}

/// The same, with a store to each place.
fn update() -> Work {
    let (table, mut state) = (table(), 0);
    Box::new(move || {
        let mut last = 0;
        for _ in 0..SCATTERED_ACCESSES {
            last = index_for(&mut state);
            table[last] ^= state;
        }
        table[last]
    })
}

/// One of STREAM's kernels, over a sixteenth of its three arrays at a time.
///
/// Cells may overlap, which keeps the compiler from turning the copy into a call of `memcpy`.
fn stream(kernel: impl Fn(f64, f64) -> f64 + 'static) -> Work {
    let mut arrays = [1.0, 2.0, 5.0].map(|step| {
        let numbers: &[Cell<f64>] = array(LARGE);
        (0u32..).zip(numbers).for_each(|(index, it)| it.set(step * f64::from(index)));
        numbers.chunks(numbers.len() / 16).cycle()
    });
    Box::new(move || {
        let [a, b, c] = black_box(arrays.each_mut().map(|it| it.next().expect("it cycles")));
        for ((a, b), c) in a.iter().zip(b).zip(c) {
            a.set(kernel(b.get(), c.get()));
        }
        a[a.len() - 1].get().to_bits()
    })
}

/// Counts keys in the standard library's hash table, of 136 MiB. Half of them are not in it.
fn hash() -> Work {
    const KEYS: usize = 1 << 22;
    let mut counts = HashMap::with_capacity_and_hasher(KEYS, FixedState::default());
    counts.extend((0..KEYS).map(|key| (key, key as u64)));
    let mut state = 0;
    Box::new(move || {
        let mut sum = 0;
        for _ in 0..SCATTERED_ACCESSES / 2 {
            if let Some(count) = counts.get_mut(&(index_for(&mut state) % (2 * KEYS))) {
                *count += 1;
                sum += *count;
            }
        }
        sum
    })
}
