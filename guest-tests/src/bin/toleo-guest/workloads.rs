//! Workloads for `make bench`. Each checks its own result.

use std::collections::HashMap;
use std::hint::black_box;
use std::sync::atomic::Ordering::Relaxed;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};

use crate::Scenario;
use crate::region::WORDS_PER_PAGE;
use crate::sys::Mapping;

pub const SCENARIOS: &[Scenario] = &[
    ("fault", fault),
    ("stream", stream),
    ("random", random),
    ("sort", sort),
    ("hash", hash),
    ("fork_exec", fork_exec),
];

const WORDS_PER_MIB: usize = 1 << 17;

fn numbers(count: usize) -> impl Iterator<Item = u64> {
    let mut generator = Xoshiro256PlusPlus::seed_from_u64(1);
    (0..count).map(move |_| generator.next_u64())
}

/// Faults in 256 MiB and frees it.
fn fault(_: &[usize]) {
    let mapping = Mapping::anonymous(256 * WORDS_PER_MIB / WORDS_PER_PAGE, 0);
    let pages = || mapping.words().iter().step_by(WORDS_PER_PAGE);
    pages().for_each(|word| word.store(1, Relaxed));
    assert!(pages().all(|word| word.load(Relaxed) == 1));
}

/// Eight passes over 64 MiB.
fn stream(_: &[usize]) {
    let mut words = vec![0_u64; 64 * WORDS_PER_MIB];
    for pass in 1..=8 {
        black_box(&mut words).iter_mut().for_each(|word| *word += pass);
    }
    assert!(words.iter().all(|&word| word == 36));
}

/// Three million updates all over 128 MiB.
fn random(_: &[usize]) {
    const UPDATES: usize = 3_000_000;
    let mut words = vec![0_u64; 128 * WORDS_PER_MIB];
    let length = words.len();
    numbers(UPDATES).for_each(|number| words[number as usize % length] += 1);
    assert_eq!(words.iter().sum::<u64>(), UPDATES as u64);
}

/// Sorts 32 MiB.
fn sort(_: &[usize]) {
    let mut words: Vec<_> = numbers(32 * WORDS_PER_MIB).collect();
    words.sort_unstable();
    assert!(words.is_sorted());
}

/// A million insertions into a growing table.
fn hash(_: &[usize]) {
    const INSERTIONS: usize = 1_000_000;
    let mut table = HashMap::new();
    numbers(INSERTIONS).for_each(|key| *table.entry(key % 700_000).or_insert(0) += 1);
    assert_eq!(table.values().sum::<usize>(), INSERTIONS);
}

fn fork_exec(_: &[usize]) {
    assert!((0..200).all(|_| std::process::Command::new("/bin/true").status().unwrap().success()));
}
