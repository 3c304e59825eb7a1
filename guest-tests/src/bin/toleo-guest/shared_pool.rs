//! Programs for a guest that has a shared pool.

use std::fs;
use std::process::Command;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use toleo_abi::Pfn;
use toleo_abi::pool::BLOCK_SIZE;
use toleoctl::{Device, sysfs};

use crate::numa;
use crate::region::{Region, WORDS_PER_PAGE};
use crate::scenario::Scenario;
use crate::sys::Mapping;

pub const SCENARIOS: &[Scenario] = &[
    ("pages_survive_a_give", pages_survive_a_give),
    ("a_give_that_cannot_be", a_give_that_cannot_be),
    ("dax_is_zeros", dax_is_zeros),
    ("peak", peak),
    ("peak_and_page_tables", peak_and_page_tables),
    ("hand_over_cost", hand_over_cost),
];

/// Returns what `toleoctl pool` says if it fails.
fn pool(words: &str) -> Result<(), String> {
    let output = Command::new("toleoctl").arg("pool").args(words.split(' ')).output().unwrap();
    output.status.success().then_some(()).ok_or(String::from_utf8_lossy(&output.stderr).into())
}

fn owned() -> u32 {
    Device::open().unwrap().pool_status().unwrap().owned.map(u64::count_ones).iter().sum()
}

/// The pages go to the pool, and may leave it again.
fn in_pool(pages: usize) -> Mapping {
    let mapping = Mapping::anonymous(pages, 0);
    numa::bind(mapping.addresses(), libc::MPOL_PREFERRED, &[numa::POOL]);
    mapping
}

/// Rounds of a take, pages that press the device, and a give. It needs `--llc 256K`.
fn pages_survive_a_give(rounds: &[usize]) {
    let first = Device::open().unwrap().pool_status().unwrap().first;
    for _ in 0..rounds[0] {
        // Another host may have every block for a moment.
        while pool("take 128M").is_err_and(|why| why.contains("the pool has only")) {}
        let mut region = Region::uneven(in_pool(4096));
        assert!(region.frames().iter().all(|&pfn| pfn >= first));
        region.write_hot(region.pages());
        pool("give 128M").unwrap();
        assert!(region.frames().iter().all(|&pfn| pfn < first));
        region.check();
        let upgraded = Device::open().unwrap().upgraded().unwrap();
        assert!(upgraded.iter().all(|page| page.pfn < first) && owned() == 0);
    }
    assert!(sysfs::number("rekeys").unwrap() > 1000, "the device was not pressed");
}

/// It needs `--memory 128M`, and a pool of two blocks to itself.
fn a_give_that_cannot_be(_: &[usize]) {
    let refusal = |words| pool(words).unwrap_err();
    assert!(refusal("take 384M").contains("only 256M free") && owned() == 0);
    assert!(
        refusal("take 100M").contains("such as 128M")
            && refusal("give 128M").contains("owns only 0M")
    );
    pool("take 256M").unwrap();
    let device = Device::open().unwrap();
    let errors = [0, 2].map(|block| device.give_block(block).unwrap_err().raw_os_error());
    assert_eq!(errors, [Some(libc::EBUSY), Some(libc::EINVAL)]);

    let (large, words) = (in_pool(150 << 8), (0..150 << 8).map(|page| page * WORDS_PER_PAGE));
    words.clone().for_each(|word| large.words()[word].store(word as u64, Relaxed));
    assert!(refusal("give 256M").contains("nowhere to go") && owned() == 2);
    assert!(words.clone().all(|word| large.words()[word].load(Relaxed) == word as u64));
    drop(large);

    // As if a program had been killed between its two steps.
    let Pfn(frame) = device.pool_status().unwrap().frame(1);
    let state = format!("/sys/devices/system/memory/memory{}/state", (frame << 12) / BLOCK_SIZE);
    fs::write(&state, "offline").unwrap();
    pool("take 128M").unwrap();
    assert_eq!((fs::read_to_string(state).unwrap().trim(), owned()), ("online", 2));
    pool("give 256M").unwrap();
}

/// Reads every line of a pool of 256 MiB.
fn dax_is_zeros(_: &[usize]) {
    let file = fs::File::options().read(true).write(true).open("/dev/dax0.0").unwrap();
    let mapping = Mapping::file(&file, 0, 256 << 8);
    assert!(mapping.words().iter().step_by(8).all(|word| word.load(Relaxed) == 0));
}

/// Touches so many MiB, one word of each page, and holds them for so many seconds.
fn peak(numbers: &[usize]) {
    let mapping = Mapping::anonymous(numbers[0] << 8, 0);
    let words = || (1..).zip(mapping.words().iter().step_by(WORDS_PER_PAGE));
    words().for_each(|(value, word)| word.store(value, Relaxed));
    std::thread::sleep(Duration::from_secs(numbers[1] as u64));
    assert!(words().all(|(value, word)| word.load(Relaxed) == value));
}

/// Fills local RAM and more, and then needs 16 MiB of page tables, which cannot lie in the pool.
/// It needs `--memory 192M` and `--balance`.
fn peak_and_page_tables(_: &[usize]) {
    let (dense, sparse) = (Mapping::anonymous(256 << 8, 0), Mapping::anonymous(4096 << 9, 0));
    let words = || {
        let one_for_each_table = sparse.words().iter().step_by(WORDS_PER_PAGE << 9);
        (1..).zip(dense.words().iter().step_by(WORDS_PER_PAGE).chain(one_for_each_table))
    };
    words().for_each(|(value, word)| word.store(value, Relaxed));
    assert!(words().all(|(value, word)| word.load(Relaxed) == value) && owned() > 0);
}

/// Seconds for a GiB by the guest's clock, as metrics. It needs that much in the pool and in RAM.
fn hand_over_cost(_: &[usize]) {
    let time = |name, words| {
        let start = Instant::now();
        pool(words).unwrap();
        toleoctl::metric(name, start.elapsed().as_secs_f64()).unwrap();
    };
    time("take", "take 1G");
    time("give empty", "give 1G");
    pool("take 1G").unwrap();
    let quarter = in_pool(256 << 8);
    quarter.words().iter().step_by(WORDS_PER_PAGE).for_each(|word| word.store(1, Relaxed));
    time("give a quarter full", "give 1G");
}
