//! Every way in which x86 reaches memory is seen, and seen as what it is. They need
//! `--llc 256K --reset-log2 never`.

use std::process::Command;
use std::sync::atomic::Ordering::Relaxed;

use toleo_abi::{Format, Pfn};
use toleoctl::{mark, pagemap};

use crate::host::{STRAYS, count_format, counter};
use crate::region::{Region, WORDS_PER_PAGE, empty_cache};
use crate::scenario::Scenario;
use crate::sys::Mapping;
use crate::x86::{self, Instruction};

pub const SCENARIOS: &[Scenario] = &[
    ("stores", stores),
    ("loads", loads),
    ("flushes", flushes),
    ("flushes_without_fill", flushes_without_fill),
    ("flush_static", flush_static),
    ("flush_at_other_addresses", flush_at_other_addresses),
    ("tampered_after_flush", tampered_after_flush),
];

/// Runs an instruction once in each page, at offsets that spread over the cache's sets.
fn in_each_page(instruction: Instruction, mapping: &Mapping, value: u64) {
    for (index, page) in mapping.words().chunks(WORDS_PER_PAGE).enumerate() {
        instruction.run(&page[index % 32 * 8..], value);
    }
}

#[track_caller]
fn expect(instruction: Instruction, frames: &[Pfn], format: Format) {
    let found = count_format(frames, format);
    assert!(found + STRAYS >= frames.len(), "{}: {found} are {format:?}", instruction.name);
}

/// Three stores to a line, each from DRAM, make its page uneven. The region has them, and reads them
/// back: one that the engine missed, or took for a load, is an unseen write there.
fn stores(_: &[usize]) {
    let cases = x86::STORES.iter().map(|&it| (it, Format::Uneven));
    for (instruction, format) in cases.chain([(x86::NOTHING[0], Format::Flat)]) {
        let region = Region::new(256);
        for value in 1..=3 {
            empty_cache();
            mark::begin();
            in_each_page(instruction, &region.mapping, value);
            mark::end();
        }
        empty_cache();
        mark::begin();
        in_each_page(x86::LOADS[0], &region.mapping, 1);
        mark::end();
        expect(instruction, &region.frames(), format);
    }
}

/// The version caches hold an eighth of the pages, so each load that is seen sends a READ.
fn loads(_: &[usize]) {
    const PAGES: usize = 2048;
    const ROUNDS: u64 = 8;
    let region = Region::new(PAGES);
    region.mapping.words().iter().for_each(|word| word.store(0, Relaxed));
    for &instruction in x86::LOADS.iter().chain(x86::NOTHING) {
        let before = counter("reads");
        for _ in 0..ROUNDS {
            empty_cache();
            in_each_page(instruction, &region.mapping, 1);
        }
        // Emptying the cache sends a quarter as many.
        let is_seen = counter("reads") - before >= ROUNDS * PAGES as u64;
        assert_eq!(is_seen, instruction.name != "nop", "{}", instruction.name);
    }
    expect(x86::NOTHING[0], &region.frames(), Format::Flat);
}

const FLUSHED_PAGES: usize = 128;
/// Enough for a full entry.
const FLUSH_ROUNDS: u64 = 140;

/// The lines stay in the cache unless an instruction sends them out. Returns the pages' frames.
fn hammer(instruction: Instruction, around: impl Fn(&dyn Fn())) -> (Region, Vec<Pfn>) {
    let region = Region::new(FLUSHED_PAGES);
    empty_cache();
    around(&|| (1..=FLUSH_ROUNDS).for_each(|it| in_each_page(instruction, &region.mapping, it)));
    let frames = region.frames();
    (region, frames)
}

fn flushes(_: &[usize]) {
    for &instruction in x86::FLUSHES {
        expect(instruction, &hammer(instruction, |work| work()).1, Format::Full);
    }
    assert_eq!(count_format(&hammer(x86::STORES[0], |work| work()).1, Format::Full), 0);
}

/// The region has one write-back for each page, round and instruction, and next to no fills.
fn flushes_without_fill(_: &[usize]) {
    for &instruction in x86::FLUSHES_WITHOUT_FILL {
        let (_region, frames) = hammer(instruction, |work| {
            mark::begin();
            work();
            mark::end();
        });
        expect(instruction, &frames, Format::Full);
    }
}

fn flush_static(_: &[usize]) {
    for value in 1..=FLUSH_ROUNDS {
        x86::PAGE.0[0].store(value, Relaxed);
        x86::flush_static();
    }
    let addresses = x86::PAGE.0.as_ptr_range();
    let frames = pagemap::frames(std::process::id(), addresses.start.addr()..addresses.end.addr());
    assert_eq!(count_format(&[frames.unwrap()[0].unwrap()], Format::Full), 1);
}

/// Each process has this program at another address, and QEMU translates it once for all.
fn flush_at_other_addresses(_: &[usize]) {
    for _ in 0..3 {
        let mut child = Command::new(std::env::current_exe().unwrap());
        let output = child.arg("flush_static").env_remove("TOLEO_CHECKERS").output().unwrap();
        assert!(output.status.success(), "{output:?}");
    }
}

/// Leaves a line in DRAM by a flush alone, and fetches it at once. `--inject-at FLUSHED!` aims at it.
fn tampered_after_flush(_: &[usize]) {
    let page = Mapping::anonymous(1, 0);
    let [first, second] = [*b"FLUS\0\0\0\0", *b"\0\0\0\0HED!"].map(u64::from_le_bytes);
    page.words()[0].store(std::hint::black_box(first) | second, Relaxed);
    x86::persist(&page.words()[0]);
    assert_ne!(std::hint::black_box(page.words()[0].load(Relaxed)), 0);
}
