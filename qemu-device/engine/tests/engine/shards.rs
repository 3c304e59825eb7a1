//! Several CPUs, and the engine split into shards for them.

use std::os::unix::fs::FileExt;
use std::time::Duration;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use toleo_abi::doorbell::REKEY;
use toleo_abi::{LineAddr, Pfn};
use toleo_engine::{Access, Cause, Cpu, EngineCounters, Stop};
use toleo_trip::{Config, Counters, MIN_DYNAMIC_SIZE};

use crate::reference::drive;
use crate::rig::{POOLED, Rig, config};

#[test]
fn shards_change_no_fill_write_back_or_format() {
    let [whole, split] = [false, true].map(|is_sharded| {
        let rig = Rig::for_two_cpus(config(None), is_sharded);
        drive(1, &rig, None);
        rig.store(LineAddr::containing(POOLED.0.pool().unwrap().start + 4096), 1).unwrap();
        (rig.expect_intact(), rig.engine.conclude().unwrap().unwrap())
    });
    assert_eq!((whole.0, &whole.1.census), (split.0, &split.1.census));
    let (whole, split) = (whole.1, split.1);
    // Batches end elsewhere, so a free overtakes other REKEYs.
    let EngineCounters { version_hits, version_misses, reencrypted_lines, .. } = whole.engine;
    let same = EngineCounters { version_hits, version_misses, reencrypted_lines, ..split.engine };
    assert_eq!(whole.engine, same);
    assert!(version_misses.abs_diff(split.engine.version_misses) < version_misses / 50);
    // Requests for different shards pass each other, which can move a peak.
    let Counters { reads, peak_uneven, peak_full, peak_bytes, .. } = whole.device;
    assert_eq!(
        whole.device,
        Counters { reads, peak_uneven, peak_full, peak_bytes, ..split.device }
    );
    assert_eq!(whole.tiers.pool, split.tiers.pool);
    assert_eq!(whole.tiers.local.pages_in_use, split.tiers.local.pages_in_use);
}

#[test]
fn cpus_that_share_lines_leave_dram_equal_to_ram() {
    const LINES: u64 = 9000;
    for is_sharded in [false, true] {
        let rig = &Rig::for_two_cpus(config(Some(6)), is_sharded);
        let work = |seed| {
            let (cpu, mut random) = (Cpu::default(), Xoshiro256PlusPlus::seed_from_u64(seed));
            for _ in 0..60_000 {
                let address = random.random_range(0..LINES) * 64 + seed * 8;
                rig.ram.write_all_at(&random.random::<u64>().to_le_bytes(), address).unwrap();
                rig.engine.access(&cpu, address, Access::Store, None).unwrap();
            }
        };
        std::thread::scope(|scope| (0..3).for_each(|seed| _ = scope.spawn(move || work(seed))));
        // A store that raced with its line's eviction is taken in at the line's next fill.
        rig.engine.flush().unwrap();
        (0..LINES).for_each(|line| _ = rig.load(LineAddr(line)).unwrap());
        assert_eq!(rig.expect_intact(), LINES);
    }
}

#[test]
fn a_violation_in_any_shard_stops_them_all() {
    for page in 0..4 {
        let (rig, line) = (Rig::for_two_cpus(config(None), true), Pfn(page).line(5));
        rig.write_back(line, 1);
        let offset = POOLED.ciphertext(line);
        rig.write_dram(offset, &[!rig.read_dram(offset, 1)[0]]);
        let stop = Err(Stop::Violation { address: line.address(), cause: Cause::Mac });
        assert_eq!((rig.load(line), rig.load(Pfn(page + 1).line(0))), (stop.clone(), stop));
        assert_eq!(rig.engine.last_report().engine.violations, 1);
    }
}

#[test]
fn room_that_one_shard_makes_serves_the_others() {
    const FITS: u64 = MIN_DYNAMIC_SIZE / 56;
    let rig = Rig::for_two_cpus(Config { dynamic_size: MIN_DYNAMIC_SIZE, ..config(None) }, true);
    let upgrade = |page| (1..=2).for_each(|value| rig.write_back(Pfn(page).line(0), value));
    (0..FITS).map(|page| page % 256 * 4 + page / 256).for_each(upgrade);
    (0..20).map(|page| 2 + page / 2 * 4 + page % 2).for_each(upgrade);
    let nearly = Duration::from_millis(9999);
    rig.engine.tick(nearly).unwrap();
    assert_eq!(rig.report().engine.held, 20);

    (0..8).for_each(|page| rig.ring(REKEY, Pfn(4 * page), 0).unwrap());
    rig.engine.tick(nearly).unwrap();
    assert!((12..20).contains(&rig.report().engine.held));
    (8..32).for_each(|page| rig.ring(REKEY, Pfn(4 * page), 0).unwrap());
    let engine = rig.report().engine;
    assert_eq!((engine.held, engine.held_peak, rig.expect_intact()), (0, 20, FITS + 20));
}
