//! Workloads for `make bench`. Each checks its own result.

use std::collections::HashMap;
use std::hint::black_box;
use std::process::Command;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, SeedableRng};

use toleoctl::mark;

use crate::region::WORDS_PER_PAGE;
use crate::scenario::Scenario;
use crate::sys::Mapping;

pub const SCENARIOS: &[Scenario] = &[
    ("fault", fault),
    ("stream", stream),
    ("random", random),
    ("sort", sort),
    ("stencil", stencil),
    ("hash", hash),
    ("fork_exec", fork_exec),
    ("compile", compile),
    ("in_place", in_place),
    ("apart", apart),
    ("float", float),
    ("vector", vector),
    ("shared_random", shared_random),
    ("divided_sort", |_| divided(|share| sort(&[32 / share]))),
    ("divided_stream", |_| divided(|share| stream(&[64 / share]))),
];

const WORDS_PER_MIB: usize = 1 << 17;

fn numbers(count: usize) -> impl Iterator<Item = u64> {
    let mut generator = Xoshiro256PlusPlus::seed_from_u64(1);
    (0..count).map(move |_| generator.next_u64())
}

/// Words in the MiB that a scenario was given, or else in `default`.
fn size(mib: &[usize], default: usize) -> usize {
    mib.first().unwrap_or(&default) * WORDS_PER_MIB
}

/// Has each CPU do its share of some work.
fn divided(work: impl Fn(usize) + Sync) {
    let cpus = std::thread::available_parallelism().unwrap().get();
    std::thread::scope(|scope| (0..cpus).for_each(|_| _ = scope.spawn(|| work(cpus))));
}

/// Faults in 256 MiB and frees it. The freeing is the region of interest.
fn fault(mib: &[usize]) {
    let mapping = Mapping::anonymous(size(mib, 256) / WORDS_PER_PAGE, 0);
    let pages = || mapping.words().iter().step_by(WORDS_PER_PAGE);
    pages().for_each(|word| word.store(1, Relaxed));
    assert!(pages().all(|word| word.load(Relaxed) == 1));
    mark::begin();
    drop(mapping);
    mark::end();
}

/// Eight passes over 64 MiB.
fn stream(mib: &[usize]) {
    let mut words = vec![0_u64; size(mib, 64)];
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

/// Three million updates over 4 MiB, from every CPU. About half hit a 2 MiB cache, by any division.
fn shared_random(_: &[usize]) {
    const UPDATES: usize = 3_000_000;
    let (mapping, seeds) = (Mapping::anonymous(1024, 0), AtomicU64::new(0));
    let words = mapping.words();
    divided(|share| {
        let mut generator = Xoshiro256PlusPlus::seed_from_u64(seeds.fetch_add(1, Relaxed));
        for _ in 0..UPDATES / share {
            words[generator.next_u64() as usize % words.len()].fetch_add(1, Relaxed);
        }
    });
    let cpus = seeds.into_inner();
    assert_eq!(
        words.iter().map(|word| word.load(Relaxed)).sum::<u64>(),
        UPDATES as u64 / cpus * cpus
    );
}

/// Sorts 32 MiB.
fn sort(mib: &[usize]) {
    let mut words: Vec<_> = numbers(size(mib, 32)).collect();
    words.sort_unstable();
    assert!(words.is_sorted());
}

/// Six steps of a five-point stencil between two grids of 16 MiB.
fn stencil(_: &[usize]) {
    const SIDE: usize = 2048;
    const STEPS: u32 = 6;
    let mut grid: Vec<u32> = numbers(SIDE * SIDE).map(|number| number as u32).collect();
    let mut next = vec![0_u32; SIDE * SIDE];
    let sum = |grid: &[u32]| grid.iter().fold(0_u32, |sum, &cell| sum.wrapping_add(cell));
    let before = sum(&grid);
    for _ in 0..STEPS {
        for (index, cell) in next.iter_mut().enumerate() {
            let around = [0, 1, SIDE, SIDE * SIDE - 1, SIDE * SIDE - SIDE];
            *cell = sum(&around.map(|step| grid[(index + step) % (SIDE * SIDE)]));
        }
        std::mem::swap(&mut grid, &mut next);
    }
    // The grid wraps round, so each step counts every cell five times.
    assert_eq!(sum(&grid), before.wrapping_mul(5_u32.pow(STEPS)));
}

/// Eight passes over 64 MiB, in which each word takes in its two neighbours. No compiler can widen it.
fn in_place(_: &[usize]) {
    let mapping = Mapping::anonymous(64 * WORDS_PER_MIB / WORDS_PER_PAGE, 0);
    let words = mapping.words();
    words.iter().for_each(|word| word.store(7, Relaxed));
    for _ in 0..8 {
        for three in words.windows(3) {
            let [left, here, right] = [0, 1, 2].map(|index| three[index].load(Relaxed));
            three[1].store(left + right - here, Relaxed);
        }
    }
    assert!(words.iter().all(|word| word.load(Relaxed) == 7));
}

/// Sixteen passes that add three arrays into a fourth. Each starts 8 MiB after the last.
fn apart(_: &[usize]) {
    const LENGTH: usize = 8 * WORDS_PER_MIB;
    let mut words = vec![1_u64; 4 * LENGTH];
    for _ in 0..16 {
        let (sums, terms) = black_box(&mut words).split_at_mut(LENGTH);
        for (index, sum) in sums.iter_mut().enumerate() {
            *sum += terms[index] + terms[LENGTH + index] + terms[2 * LENGTH + index];
        }
    }
    assert!(words[..LENGTH].iter().all(|&sum| sum == 49));
}

/// Eight products of a matrix of 32 MiB with a vector, one number at a time.
fn float(_: &[usize]) {
    const SIDE: usize = 2048;
    let (matrix, mut vector) = (vec![2.0 / SIDE as f64; SIDE * SIDE], vec![1.0; SIDE]);
    for _ in 0..8 {
        let times = |row: &[f64]| row.iter().zip(&vector).map(|(a, b)| a * b).sum();
        vector = black_box(&matrix).chunks(SIDE).map(times).collect();
    }
    assert!(vector.iter().all(|&number| number == 256.0));
}

/// Sixteen passes of `y += 2x` over two arrays of 12 MiB, four numbers at a time.
fn vector(_: &[usize]) {
    let (x, mut y) = (vec![1.0_f32; 3 << 20], vec![0.0; 3 << 20]);
    for _ in 0..16 {
        y.iter_mut().zip(black_box(&x)).for_each(|(y, x)| *y += 2.0 * x);
    }
    assert!(y.iter().all(|&number| number == 32.0));
}

/// Compiles, links and runs a C program of 40 functions.
fn compile(_: &[usize]) {
    let functions = (1..=40).map(|n| format!("int f{n}(int x) {{ for (int i = 0; i < x; i++) x -= i % {n}; return f{}(x / 2) + 1; }}\n", n - 1));
    let source = format!(
        "#include <stdio.h>\nint f0(int x) {{ return x > 99; }}\n{}int main(int argc, char **argv) {{ printf(\"%d\", f40(argc)); }}\n",
        functions.collect::<String>()
    );
    let directory = tempfile::tempdir_in("/dev/shm").unwrap();
    std::fs::write(directory.path().join("a.c"), source).unwrap();
    let output =
        Command::new("sh").args(["-c", "cc -O1 a.c && ./a.out"]).current_dir(&directory).output();
    assert_eq!(output.unwrap().stdout, b"40");
}

/// A million insertions into a growing table.
fn hash(_: &[usize]) {
    const INSERTIONS: usize = 1_000_000;
    let mut table = HashMap::new();
    numbers(INSERTIONS).for_each(|key| *table.entry(key % 700_000).or_insert(0) += 1);
    assert_eq!(table.values().sum::<usize>(), INSERTIONS);
}

fn fork_exec(_: &[usize]) {
    assert!((0..200).all(|_| Command::new("/bin/true").status().unwrap().success()));
}
