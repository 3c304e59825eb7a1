//! More upgraded pages than the device can hold. They need `--llc 256K` and a small `--dynamic`.

use std::process::Command;

use rustix::process::Signal;
use toleo_abi::{FULL_ENTRY_SIZE, Format, UNEVEN_ENTRY_SIZE};
use toleo_guest_tests::processes::{signal, wait_until};
use toleoctl::{Device, sysfs};

use crate::host::{count_format, counter};
use crate::region::{Region, empty_cache};
use crate::scenario::Scenario;
use crate::sys::Mapping;

pub const SCENARIOS: &[Scenario] = &[
    ("uneven_load", |factor| oversubscribe(factor[0], UNEVEN_ENTRY_SIZE, 3)),
    ("full_load", |factor| oversubscribe(factor[0], FULL_ENTRY_SIZE, 135)),
    ("space_changes_lists", space_changes_lists),
    ("policies", policies),
    ("user_policy", user_policy),
    ("hot_and_cold", hot_and_cold),
];

/// Pages that are written in turn: enough that each write evicts an earlier one.
const GROUP: usize = 128;

/// Asks for `factor` times the dynamic area in entries of one size, from every CPU.
fn oversubscribe(factor: usize, entry_size: usize, writes: usize) {
    // Without a driver there is no sysfs, and the tests then use the smallest area.
    let area = sysfs::number("dynamic_size").unwrap_or(16 << 10) as usize;
    let threads = std::thread::available_parallelism().unwrap().get();
    let groups = (factor * area).div_ceil(entry_size * GROUP * threads);
    let load = || {
        let mut region = Region::new(groups * GROUP);
        for group in 0..groups {
            (0..writes).for_each(|_| region.write_hot(group * GROUP..(group + 1) * GROUP));
        }
        region.check();
        region
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..threads).map(|_| scope.spawn(load)).collect();
        let regions: Vec<_> = threads.into_iter().map(|thread| thread.join().unwrap()).collect();
        assert!(regions.len() * groups * GROUP * entry_size >= factor * area);
    });
}

/// Each format in turn takes over half of a 64 KiB area, while the other's pages stay alive.
fn space_changes_lists(_: &[usize]) {
    let area = counter("dynamic_size") as usize;
    let mut live = Vec::new();
    for (format, writes) in [(Format::Uneven, 3), (Format::Full, 135), (Format::Uneven, 3)] {
        let entry_size = format.dynamic_bytes() as usize;
        let mut region = Region::new(area * 58 / 100 / entry_size);
        let frames = region.frames();
        wait_until("the format to take over", || {
            (0..writes).for_each(|_| region.write_hot(region.pages()));
            count_format(&frames, format) * entry_size > area / 2
        });
        live.push(region);
    }
    live.iter().for_each(Region::check);
}

/// Three groups of pages, each of which is the worst by one policy. It needs `--dynamic 4M`.
fn policies(_: &[usize]) {
    for (victim, policy) in ["oldest", "lru", "largest"].into_iter().enumerate() {
        sysfs::write("policy", policy).unwrap();
        let mut groups = [1500, 1500, 400].map(Region::new);
        let frames = groups.each_ref().map(Region::frames);
        let device = Device::open().unwrap();
        empty_cache();
        device.reclaim(&device.upgraded().unwrap(), u64::MAX).unwrap();

        let [upgraded_first, idle_longest, full] = &mut groups;
        upgraded_first.make_uneven();
        (0..135).for_each(|_| full.write_hot(full.pages()));
        idle_longest.make_uneven();
        full.write_hot(full.pages());
        upgraded_first.make_uneven();

        // Marks that ask for between 1% and 2% of the area: less than any one group has.
        let percent = counter("dynamic_used") * 100 / counter("dynamic_limit");
        sysfs::write("watermark_low", &(percent - 1).to_string()).unwrap();
        sysfs::write("watermark_high", &percent.to_string()).unwrap();
        wait_until("reclaim", || device.pressure().unwrap().excess == 0);
        sysfs::write("watermark_high", "80")
            .and_then(|()| sysfs::write("watermark_low", "60"))
            .unwrap();

        let flattened = frames.each_ref().map(|frames| count_format(frames, Format::Flat));
        let others: usize = flattened.iter().sum::<usize>() - flattened[victim];
        assert!(
            flattened[victim] >= 100 && others * 10 < flattened[victim],
            "{policy} took {flattened:?}"
        );
        groups.iter().for_each(Region::check);
    }
}

/// The example works, then stalls, then recovers, then dies. The load survives all four.
fn user_policy(_: &[usize]) {
    let state = || sysfs::read("user_policy").unwrap();
    let load = |parts: usize| {
        let (rekeys, device) = (counter("rekeys"), Device::open().unwrap());
        let part = |_| {
            let region = Region::uneven(Mapping::anonymous(1500 / parts, 0));
            wait_until("reclaim", || device.pressure().unwrap().excess == 0);
            region
        };
        Vec::from_iter((0..parts).map(part)).iter().for_each(Region::check);
        assert!(counter("rekeys") > rekeys);
    };
    let mut example = Command::new("toleo-policy-example").spawn().unwrap();
    wait_until("the claim", || state() == "active");
    assert_eq!(Device::open().unwrap().claim().unwrap_err().raw_os_error(), Some(libc::EBUSY));
    // On a busy host the program may be too slow once, but not every time.
    let served_alone = || {
        let (before, was_active) = (counter("takeovers"), state() == "active");
        // In small parts, so that on a slow kernel the load itself does not make pressure last.
        load(15);
        was_active && counter("takeovers") == before
    };
    wait_until("the program to reclaim alone", served_alone);

    signal(example.id(), Signal::STOP);
    let takeovers = counter("takeovers");
    load(1);
    assert_eq!((state(), counter("takeovers")), ("stalled".to_owned(), takeovers + 1));

    signal(example.id(), Signal::CONT);
    wait_until("the program to recover", served_alone);

    example.kill().and_then(|()| example.wait()).unwrap();
    assert_eq!(state(), "none");
    load(1);
}

/// A hot set that fits the area, and a stream of pages that are written briefly and never again.
/// Of the hot pages, some are full and the others uneven. It is meant for `--dynamic 256K`.
fn hot_and_cold(_: &[usize]) {
    const STEPS: usize = 200;
    let (mut hot, mut cold) = (Region::new(1500), Region::new(STEPS * GROUP));
    for step in 0..STEPS {
        (0..8).for_each(|_| hot.write_hot(0..200));
        hot.write_hot((200..1500).skip(step % 2).step_by(2));
        (0..3).for_each(|_| cold.write_hot(step * GROUP..(step + 1) * GROUP));
    }
    hot.check();
    cold.check();
}
