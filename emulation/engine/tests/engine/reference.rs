//! The engine, with its batches and lock-free hits, against the plainest model of it.

use std::collections::HashSet;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use toleo_abi::doorbell::{REKEY, RESET, UV_UPDATE};
use toleo_abi::{LineAddr, Pfn};
use toleo_engine::Access;
use toleo_trip::{HostId, Store};

use crate::rig::{LLC, PAGES, Rig, config};

/// Sets as lists from the oldest line, and one request for each event.
pub struct Reference {
    sets: Vec<Vec<(LineAddr, bool)>>,
    store: Store,
    host: HostId,
    fills: u64,
    write_backs: u64,
}

impl Reference {
    fn new() -> Self {
        let mut store = Store::new(config(None)).unwrap();
        let host = store.attach().unwrap().unwrap();
        Self { sets: vec![Vec::new(); LLC as usize / 1024], store, host, fills: 0, write_backs: 0 }
    }

    fn access(&mut self, line: LineAddr, store: bool) {
        let index = line.0 as usize % self.sets.len();
        let set = &mut self.sets[index];
        let dirty = set.iter().position(|way| way.0 == line).map(|way| set.remove(way).1);
        set.push((line, store || dirty == Some(true)));
        if dirty.is_none() {
            self.fills += 1;
            self.store.read(self.host, line.pfn()).unwrap();
        }
        if let Some((victim, true)) = (set.len() > 16).then(|| set.remove(0)) {
            self.write_backs += 1;
            self.store.update(self.host, victim).unwrap();
        }
    }

    fn free(&mut self, pfn: Pfn) {
        self.sets.iter_mut().for_each(|set| set.retain(|way| way.0.pfn() != pfn));
        self.store.reset(self.host, pfn).unwrap();
    }
}

/// Sweeps, hot lines, scattered accesses, frees and REKEYs. Only written lines are loaded.
pub fn drive(seed: u64, rig: &Rig, mut reference: Option<&mut Reference>) {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut written = HashSet::new();
    for _ in 0..3000 {
        let pfn = Pfn(random.random_range(0..PAGES));
        let lines: Vec<_> = match random.random_range(0..20) {
            0 => {
                rig.ring_only(UV_UPDATE | RESET, pfn, 0).unwrap();
                written.retain(|line: &LineAddr| line.pfn() != pfn);
                reference.iter_mut().for_each(|reference| reference.free(pfn));
                continue;
            }
            1 => {
                rig.ring_only(REKEY, pfn, 0).unwrap();
                reference.iter_mut().for_each(|it| _ = it.store.rekey(it.host, pfn));
                continue;
            }
            2..8 => (0..64).map(|line| pfn.line(line)).collect(),
            8..14 => (0..40).map(|page| Pfn(page).line(3)).collect(),
            _ => (0..20).map(|_| LineAddr(random.random_range(0..300 * 64))).collect(),
        };
        for line in lines {
            let store = written.insert(line) || random.random_bool(0.5);
            if store {
                rig.store(line, random.random())
            } else {
                rig.access(line.address(), Access::Load)
            }
            .unwrap();
            reference.iter_mut().for_each(|reference| reference.access(line, store));
        }
    }
}

#[test]
fn fills_write_backs_and_formats_are_the_references() {
    for seed in 0..4 {
        let (rig, mut reference) = (Rig::new(config(None)), Reference::new());
        drive(seed, &rig, Some(&mut reference));
        let (report, expected) = (rig.report(), reference.store.counters(reference.host));
        assert_eq!(
            (report.engine.fills, report.engine.write_backs),
            (reference.fills, reference.write_backs)
        );
        let device = report.device;
        assert_eq!(
            device,
            toleo_trip::Counters { reads: device.reads, uv_updates: device.resets, ..*expected }
        );
        assert!(
            device.full > 0
                && report.engine.version_misses > 1000
                && report.engine.unseen_writes == 0
        );
        assert!(rig.expect_intact() > 10_000);
    }
}

#[test]
fn no_content_is_lost_at_any_rate_of_resets() {
    for log2 in [0, 3, 8] {
        let rig = Rig::new(config(Some(log2)));
        drive(log2.into(), &rig, None);
        let report = rig.report();
        assert!(report.engine.stealth_resets > 20);
        assert_eq!(
            (report.engine.stealth_resets, report.engine.unseen_writes),
            (report.device.stealth_resets, 0)
        );
        rig.expect_intact();
    }
}
