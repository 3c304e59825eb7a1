//! Several CPUs, and the engine split into shards for them.

use std::collections::HashMap;
use std::os::unix::fs::FileExt;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::fence;
use std::time::Duration;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use toleo_abi::doorbell::{REKEY, RESET, UV_UPDATE};
use toleo_abi::{LineAddr, Pfn};
use toleo_engine::{Access, Cause, Cpu, EngineCounters, Place, Report, Stop};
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

const CPUS: u64 = 3;
/// Pages in which every CPU stores to every line, and those whose lines the CPUs take in turn.
const SHARED: u64 = 40;
const STRIPED: u64 = 90;
/// The pages that each CPU has to itself, and frees.
const OWN: u64 = 8;
const ALL: u64 = SHARED + STRIPED + CPUS * OWN;

/// One thread's part in a race.
struct Racer<'a> {
    rig: &'a Rig,
    number: u64,
    cpu: Cpu,
    places: HashMap<LineAddr, Place>,
    stored: HashMap<LineAddr, u64>,
}

impl Racer<'_> {
    /// Each CPU has its own word of a line.
    fn word(&self, line: LineAddr) -> u64 {
        line.address() + self.number * 8
    }

    fn report(&mut self, line: LineAddr, access: Access) {
        let hint = self.places.get(&line).copied();
        let place = self.rig.engine.access(&self.cpu, self.word(line), access, hint).unwrap();
        self.places.extend(place.map(|place| (line, place)));
    }

    fn store(&mut self, line: LineAddr, value: u64) {
        self.rig.ram.write_all_at(&value.to_le_bytes(), self.word(line)).unwrap();
        // Without it an eviction could pass the store, which would then rightly count as unseen.
        fence(SeqCst);
        self.report(line, Access::Store);
        self.stored.insert(line, value);
    }

    /// The load comes first, because only a load's fill compares DRAM with RAM.
    fn update(&mut self, line: LineAddr, value: u64) {
        let mut bytes = [0; 8];
        self.rig.ram.read_exact_at(&mut bytes, self.word(line)).unwrap();
        assert_eq!(u64::from_le_bytes(bytes), self.stored.get(&line).copied().unwrap_or(0));
        self.report(line, Access::Load);
        self.store(line, value);
    }

    fn race(mut self) {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(self.number);
        for _ in 0..40_000 {
            let (value, index) = (random.random(), random.random_range(0..64));
            let own = Pfn(SHARED + STRIPED + self.number * OWN + random.random_range(0..OWN));
            let striped = SHARED * 64 + random.random_range(0..STRIPED * 64 / CPUS) * CPUS;
            match random.random_range(0..1000) {
                0..3 => {
                    self.rig.ring_only(UV_UPDATE | RESET, own, 0).unwrap();
                    (0..64).for_each(|index| self.store(own.line(index), value));
                }
                3..8 => self.rig.ring_only(REKEY, Pfn(random.random_range(0..ALL)), 0).unwrap(),
                8 => self.rig.engine.attend().unwrap(),
                9..200 => self.update(own.line(index), value),
                200..400 => self.store(Pfn(random.random_range(0..SHARED)).line(index), value),
                _ => self.update(LineAddr(striped + self.number), value),
            }
        }
    }
}

/// No CPU loads a line that another stores to, so a write that counts as unseen is a lost write-back.
#[test]
fn cpus_that_race_stores_frees_and_rekeys_lose_no_write_back() {
    for is_sharded in [false, true] {
        let rig = &Rig::for_two_cpus(config(Some(6)), is_sharded);
        std::thread::scope(|scope| {
            for number in 0..CPUS {
                let (cpu, places, stored) = Default::default();
                scope.spawn(move || Racer { rig, number, cpu, places, stored }.race());
            }
        });
        assert_eq!(rig.expect_intact(), ALL * 64);
        let Report { engine, device, .. } = rig.report();
        assert_eq!(engine.unseen_writes, 0);
        assert!(engine.write_backs > 40_000, "{engine:?}");
        assert!(
            device.resets > 200 && device.rekeys > 200 && device.stealth_resets > 20,
            "{device:?}"
        );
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
