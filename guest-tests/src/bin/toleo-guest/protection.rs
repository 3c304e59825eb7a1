//! What the DRAM file holds, what trips the kill switch, and what must not.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use toleo_abi::{PAGE_SIZE, Pfn};
use toleoctl::mark;

use crate::host::{ask, drain_batches};
use crate::region::{Region, WORDS_PER_PAGE, empty_cache};
use crate::scenario::Scenario;
use crate::sys::{Child, Mapping};

pub const SCENARIOS: &[Scenario] = &[
    ("leave_secrets", leave_secrets),
    ("rollback", rollback),
    ("tampered_code", tampered_code),
    ("load_freed", load_freed),
    ("copy_freed", copy_freed),
    ("name_at_page_end", name_at_page_end),
    ("atomics", atomics),
    ("generated_code", generated_code),
    ("remap_in_place", remap_in_place),
    ("same_addresses", same_addresses),
];

/// Leaves 16 MiB in a file that outlives this process, and tells the host its frames.
fn leave_secrets(_: &[usize]) {
    let file = File::create_new("/dev/shm/secrets").unwrap();
    file.set_len(16 << 20).unwrap();
    let region = Region::uneven(Mapping::file(&file, 0, (16 << 20) / PAGE_SIZE));
    ask("secrets", &region.frames());
}

/// Gives the host the chance to put old ciphertext back.
fn rollback(_: &[usize]) {
    let mut region = Region::new(1024);
    let frames = region.frames();
    for question in ["save", "restore"] {
        region.sweep();
        empty_cache();
        ask(question, &frames);
    }
    region.check();
}

/// Has the host change code that is in DRAM and has never run, then runs it. No load touches it.
fn tampered_code(_: &[usize]) {
    let page = Mapping::executable();
    page.write_function(0, 7);
    empty_cache();
    ask("flip", &[frame_of(&page)]);
    assert_eq!(page.call(0), 7);
}

fn frame_of(mapping: &Mapping) -> Pfn {
    toleoctl::pagemap::frames(std::process::id(), mapping.addresses()).unwrap()[0].unwrap()
}

/// Frees many pages, and calls `read` on one of them before and after. It is too deep in the
/// allocator's lists to be used again in between.
fn around_a_free<T>(
    prepare: impl FnOnce(File, Pfn) -> T,
    read: impl Fn(&T, usize) -> u64,
) -> impl Fn(usize) -> u64 {
    const CHOSEN: usize = 2048;
    let region = Region::new(2 * CHOSEN);
    let pfn = region.frames()[CHOSEN];
    ask("frame", &[pfn]);
    let view = prepare(File::options().read(true).write(true).open("/dev/mem").unwrap(), pfn);
    assert_eq!(read(&view, 0), region.expected(CHOSEN * WORDS_PER_PAGE));
    drop(region);
    move |word| read(&view, word)
}

/// A load by a program.
fn load_freed(_: &[usize]) {
    let read = around_a_free(
        |memory, pfn| Mapping::file(&memory, pfn.address(), 1),
        |page, word| page.words()[word].load(Relaxed),
    );
    println!("# loaded {:#x}", read(0));
}

/// Loads by the kernel, of this many words one after another.
fn copy_freed(words: &[usize]) {
    let read = around_a_free(
        |memory, pfn| (memory, pfn),
        |(memory, pfn), word| {
            let mut bytes = [0; 8];
            memory.read_exact_at(&mut bytes, pfn.address() + 8 * word as u64).unwrap();
            u64::from_le_bytes(bytes)
        },
    );
    for word in 0..words[0] {
        assert_eq!((read(word), read(word)), (0, 0));
    }
}

/// The kernel reads a symbolic link a word at a time. A target that fills its page makes the last
/// word run into the next frame, which is free as often as not.
fn name_at_page_end(_: &[usize]) {
    let directory = tempfile::tempdir_in("/dev/shm").unwrap();
    File::create(directory.path().join("x")).unwrap();
    let target = format!("{}x", "./".repeat(PAGE_SIZE / 2 - 1));
    let link = |name: usize| directory.path().join(name.to_string());
    (0..400).for_each(|name| std::os::unix::fs::symlink(&target, link(name)).unwrap());
    (0..400).step_by(2).for_each(|name| std::fs::remove_file(link(name)).unwrap());
    drain_batches();
    assert!((1..400).step_by(2).all(|name| link(name).is_file()));
}

/// Two threads count in the same lines, which keep leaving the cache.
fn atomics(_: &[usize]) {
    const ROUNDS: u64 = 100;
    let counters = Mapping::anonymous(2048, 0);
    let each = || counters.words().iter().step_by(WORDS_PER_PAGE);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            (0..ROUNDS).for_each(|_| each().for_each(|counter| _ = counter.fetch_add(1, SeqCst)))
        });
        for _ in 0..ROUNDS {
            each()
                .for_each(|counter| _ = counter.fetch_update(SeqCst, SeqCst, |old| Some(old + 2)));
        }
    });
    assert!(each().all(|counter| counter.load(Relaxed) == 3 * ROUNDS));
}

/// Code is rewritten in place, and its frames are freed and used for other code.
fn generated_code(_: &[usize]) {
    let generate = |first: u32| {
        for round in first..first + 20 {
            let page = Mapping::executable();
            for step in 0..64 {
                let (word, value) = (step as usize % 8 * 61, round << 8 | step);
                page.write_function(word, value);
                if step % 16 == 0 {
                    empty_cache();
                }
                assert_eq!(page.call(word), value);
            }
        }
    };
    std::thread::scope(|scope| {
        scope.spawn(|| generate(1000));
        generate(0);
    });
}

/// The same addresses lead to new frames again and again. A translation that outlived its mapping
/// would send a load to a freed frame.
fn remap_in_place(_: &[usize]) {
    let mut region = Region::new(4);
    for round in 0..300 {
        if round % 2 == 0 {
            region.advise(libc::MADV_DONTNEED);
            assert_eq!(region.mapping.words()[0].load(Relaxed), 0);
            region.sweep();
        } else {
            let replaced = std::mem::replace(&mut region, Region::new(4));
            region.mapping.move_over(replaced.mapping);
        }
        region.check();
    }
}

/// Stores to addresses that led elsewhere a moment ago: in another process, or before a remap. The
/// region of interest reads them back from DRAM, where a store that went astray is an unseen write.
fn same_addresses(_: &[usize]) {
    let mapping = Mapping::anonymous(8, 0);
    let fill = |value| mapping.words().iter().for_each(|word| word.store(value, Relaxed));
    let fill_and_read_back = |value| {
        fill(value);
        // Unmapping one page is another kind of flush, so a stale address cannot serve the loads too.
        Mapping::anonymous(1, 0).words()[0].store(1, Relaxed);
        empty_cache();
        mark::begin();
        assert!(mapping.words().iter().all(|word| word.load(Relaxed) == value));
        mark::end();
    };
    for _ in 0..10 {
        let child = Child::fork(|| (fill(1), empty_cache()), |_| fill_and_read_back(2));
        fill(3);
        fill(4);
        child.finish();
        fill(5);
        mapping.advise(0..8, libc::MADV_DONTNEED);
        fill_and_read_back(6);
    }
}
