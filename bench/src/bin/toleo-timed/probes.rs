//! Measures the processor and the memory that this runs on, one quantity at a time.

use std::fs;
use std::hint::black_box;

use rand::RngExt;
use serde_json::{Value, json};

use crate::instructions::{ADDS, add_in_a_chain, branch_on_each};
use crate::memory::{Node, array, huge_share, link, random, shuffled, sweep};
use crate::stopwatch::best;

const LINE: usize = size_of::<Node>();
/// No more memory is used than is needed to miss the caches. In a virtual machine even huge pages may
/// miss the TLB, which the model does not have.
const LEAST_MEMORY: usize = 128 << 20;
const LARGEST_CACHE: usize = 256 << 20;
const REPETITIONS: usize = 200;
const STEPS: usize = 10_000;

/// The nanoseconds for each of `count` things that `work` does.
fn each<T>(count: usize, work: impl FnMut() -> T) -> f64 {
    1e9 * best(REPETITIONS, work) / count as f64
}

pub fn all() -> Value {
    let [l1, l2, l3] = stated_sizes();
    let nodes: &[Node] = array(LEAST_MEMORY.max(4 * l3));
    let ghz = 1.0 / cycle();
    // Each is far from the sizes of the levels on both sides.
    let hits = [l1 / 2, l2 / 4, (4 * l2).min(l3 / 2)].map(|bytes| hit(&nodes[..bytes / LINE]));
    let order = shuffled(nodes.len());
    link(nodes, &order);
    let miss = chase(&nodes[0]);
    let overlapped = [8, 16, 32, 64, 128].map(|chains| chase_several(nodes, &order, chains));
    let sizes = [(l1, hits[0], hits[1]), (l2, hits[1], hits[2]), (l3, hits[2], miss)]
        .map(|(stated, hit, miss)| effective_size(nodes, stated, (hit + miss) / 2.0));
    link(nodes, &Vec::from_iter(0..nodes.len()));
    json!({
        "ghz": ghz,
        "mispredict_ns": misprediction(),
        "stated_bytes": [l1, l2, l3],
        "cache_bytes": sizes,
        "hit_ns": hits,
        "miss_ns": miss,
        "overlapped_miss_ns": overlapped.into_iter().fold(f64::INFINITY, f64::min),
        "sequential_miss_ns": chase(&nodes[0]),
        "gb_per_s": LINE as f64 / read_a_line(nodes),
        "huge_share": huge_share(std::process::id()),
    })
}

/// The bytes that the processor claims for each level of data cache.
fn stated_sizes() -> [usize; 3] {
    let size = |index: usize, level: usize| {
        let read = |name| {
            fs::read_to_string(format!("/sys/devices/system/cpu/cpu0/cache/index{index}/{name}"))
                .ok()
        };
        let is_it =
            read("level")?.trim().parse() == Ok(level) && read("type")?.trim() != "Instruction";
        let kib: usize = read("size")?.trim().strip_suffix('K')?.parse().ok()?;
        is_it.then_some((kib << 10).min(LARGEST_CACHE))
    };
    [1, 2, 3].map(|level| {
        let found = (0..8).find_map(|index| size(index, level));
        found.unwrap_or_else(|| panic!("the validation needs a processor with an L{level} cache"))
    })
}

fn cycle() -> f64 {
    const CALLS: usize = 4096;
    each(CALLS * ADDS, || (0..CALLS).fold(0, |sum, _| add_in_a_chain(sum, black_box(3))))
}

/// Half of all random branches are mispredicted, and none that alternate.
fn misprediction() -> f64 {
    const WORDS: usize = 1024;
    let mut generator = random();
    let random = Vec::from_iter((0..REPETITIONS * WORDS).map(|_| generator.random()));
    let [random, alternating] = [random, vec![u64::MAX / 3; REPETITIONS * WORDS]].map(|words| {
        let mut pieces = words.chunks(WORDS);
        each(64 * WORDS, || pieces.next().into_iter().flatten().for_each(|&it| branch_on_each(it)))
    });
    2.0 * (random - alternating)
}

fn chase(mut node: &'static Node) -> f64 {
    each(STEPS, || {
        node = node.walk(STEPS);
        node
    })
}

/// A step in random order, just after a sweep has brought all the nodes in.
fn hit(nodes: &'static [Node]) -> f64 {
    link(nodes, &shuffled(nodes.len()));
    let mut node = &nodes[0];
    let once = |_| {
        sweep(nodes);
        1e9 * best(1, || node = black_box(node.walk(STEPS))) / STEPS as f64
    };
    (0..REPETITIONS).map(once).fold(f64::INFINITY, f64::min)
}

/// The most sixteenths of a cache in which a step still takes less than `limit` after a whole lap.
/// Other tenants of the host may hold the rest.
fn effective_size(nodes: &'static [Node], stated: usize, limit: f64) -> usize {
    const TRIES: usize = 10;
    let stays = |lines: usize| {
        link(nodes, &shuffled(lines));
        (0..TRIES).any(|_| {
            sweep(&nodes[..lines]);
            let start = black_box(nodes[0].walk(lines));
            1e9 * best(1, || start.walk(STEPS)) < limit * STEPS as f64
        })
    };
    let mut sizes = (2..=16).rev().map(|sixteenths| sixteenths * stated / 16);
    sizes.find(|bytes| stays(bytes / LINE)).unwrap_or(stated / 16)
}

/// A step, when several chains that start far apart on the ring take turns.
fn chase_several(nodes: &'static [Node], order: &[usize], chains: usize) -> f64 {
    let mut heads =
        Vec::from_iter(order.iter().step_by(order.len() / chains).map(|&it| &nodes[it]));
    let turns = 4 * STEPS / chains;
    each(turns * chains, || {
        for _ in 0..turns {
            black_box(&mut heads).iter_mut().for_each(|head| *head = head.next());
        }
    })
}

/// One load from each line, in order.
fn read_a_line(nodes: &[Node]) -> f64 {
    const LINES: usize = (16 << 20) / LINE;
    let mut pieces = nodes.chunks(LINES).cycle();
    each(LINES, || pieces.next().map(sweep))
}
