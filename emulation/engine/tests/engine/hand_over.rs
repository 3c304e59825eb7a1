//! Blocks of the shared pool go from one host to another.

use std::os::unix::fs::{FileExt, MetadataExt};
use std::sync::Arc;
use std::thread;

use toleo_abi::doorbell::{REKEY, RESET, UV_UPDATE};
use toleo_abi::pool::BLOCK_PAGES;
use toleo_abi::{LineAddr, Pfn};
use toleo_engine::audit::audit;
use toleo_engine::{Cause, Stop};
use toleo_link::{Answer, Request};
use toleo_server::{Device, Host};
use toleo_trip::{Config, MIN_DYNAMIC_SIZE, Refusal};

use crate::rig::{LAYOUT, Rig, SHARED, config};

const FIRST: Pfn = Pfn::containing(0x1_1000_0000);
const LINE: LineAddr = Pfn(FIRST.0 + 5).line(9);

fn device(dynamic_size: u64) -> Arc<Device> {
    let config = Config { hosts: 4, dynamic_size, ..config(None) };
    Device::with_shared_pool(config, SHARED.0.pool_size()).unwrap()
}

struct Member(Rig, Arc<Host>);

impl Member {
    fn of(device: &Arc<Device>, cpus: usize) -> Self {
        let (rig, host) = Rig::sharing(device, cpus);
        host.set_engine_attached(true);
        Self(rig, host)
    }

    /// The guest's mailbox command waits for the engine, which a plugin's thread would be running.
    fn ask<T: Send>(&self, command: impl FnOnce(&Host) -> T + Send) -> T {
        thread::scope(|scope| {
            let command = scope.spawn(|| command(&self.1));
            while !command.is_finished() {
                self.0.engine.attend().unwrap();
            }
            command.join().unwrap()
        })
    }

    fn take(&self, count: usize) {
        assert!(self.ask(|host| host.take_blocks(count)));
    }

    fn give(&self, block: usize) {
        assert!(self.ask(|host| host.give_block(block)));
    }

    /// A line's ciphertext and its block of MACs, with their places in the pool's image.
    fn in_dram(&self, line: LineAddr) -> [(usize, Vec<u8>); 2] {
        let places = [SHARED.ciphertext(line), SHARED.mac_block(line)];
        places.map(|it| it - LAYOUT.file_size() as usize).map(|it| (it, self.0.read_dram(it, 64)))
    }

    fn put_back(&self, saved: &[(usize, Vec<u8>)]) {
        saved.iter().for_each(|(offset, bytes)| self.0.write_dram(*offset, bytes));
    }
}

fn violation(line: LineAddr, cause: Cause) -> Result<u64, Stop> {
    Err(Stop::Violation { address: line.address(), cause })
}

#[test]
fn a_block_has_one_owner_and_a_request_gets_all_or_nothing() {
    let device = device(1 << 20);
    let [a, b] = [1, 1].map(|cpus| Member::of(&device, cpus));
    a.take(1);
    assert!(!b.ask(|host| host.take_blocks(2) || host.take_blocks(usize::MAX)));
    assert!(!b.ask(|host| [0, 1, 2, usize::MAX].into_iter().any(|it| host.give_block(it))));
    b.take(1);
    let status = b.ask(Host::pool_status);
    assert_eq!((status.first, status.blocks, status.free, status.owned[0]), (FIRST, 2, 0, 0b10));
    assert_eq!(device.status().blocks, [Some(0), Some(1)]);
    let outsider = device.admit().unwrap();
    a.give(0);
    assert!(!outsider.take_blocks(1) && outsider.pool_status().blocks == 0);
}

#[test]
fn the_new_owner_reads_only_zeros_also_after_a_death_and_in_its_own_old_block() {
    for cpus in [1, 2] {
        let device = device(1 << 20);
        let [a, b, c] = [cpus; 3].map(|cpus| Member::of(&device, cpus));
        let lines = [LINE, FIRST.line(0), Pfn(FIRST.0 + BLOCK_PAGES - 1).line(63)];
        // One line is in DRAM, one only in the cache, and one was written by DMA before the stay.
        let stay = |host: &Member, left: &[_]| {
            host.0.ram.write_all_at(b"DMA", host.0.offset(lines[2])).unwrap();
            host.take(1);
            host.put_back(left);
            assert_eq!(lines.map(|line| host.0.load(line)), [const { Ok(0) }; 3]);
            host.0.write_back(LINE, 7);
            host.0.store(lines[1], 8).unwrap();
            host.in_dram(LINE)
        };
        let left = stay(&a, &[]);
        a.give(0);
        assert_eq!(a.0.ram.metadata().unwrap().blocks() + a.0.dram.metadata().unwrap().blocks(), 0);
        let left = stay(&b, &left);
        drop(b);
        assert_eq!(device.status().blocks, [None, None]);
        let left = stay(&c, &left);
        c.give(0);
        stay(&a, &left);
        assert_eq!(a.0.expect_intact(), 2);
    }
}

#[test]
fn a_host_that_touches_anothers_block_is_stopped_and_harms_nothing() {
    let device = device(1 << 20);
    let owner = Member::of(&device, 1);
    owner.take(1);
    (1..=3).for_each(|value| owner.0.write_back(LINE, value));
    let (image, counters) = (owner.in_dram(LINE), owner.0.report().device);

    let unowned = Pfn(FIRST.0 + BLOCK_PAGES).line(0);
    type Touch = fn(&Rig, LineAddr) -> Result<u64, Stop>;
    let touches: [(LineAddr, Touch); 4] = [
        (LINE, Rig::load),
        (unowned, Rig::load),
        (LINE, |rig, line| rig.store(line, 9).map(|()| 0)),
        (LINE, |rig, line| rig.engine.end_stream(line, true).map(|()| 0)),
    ];
    for (line, touch) in touches {
        let other = Member::of(&device, 1);
        other.0.ring(UV_UPDATE | RESET | REKEY, FIRST, 4).unwrap();
        assert_eq!(touch(&other.0, line), violation(line, Cause::NotOwned));

        // An engine that does not stop itself gets no further.
        let pfn = line.pfn();
        for request in
            [Request::Read(pfn), Request::Update(line), Request::Reset(pfn), Request::Rekey(pfn)]
        {
            let first = [Request::Pool(Pfn(FIRST.0 + 1)), Request::SharePool, request];
            assert_eq!(
                other.1.execute(&first, &mut Answer::default()),
                Err(Refusal::NotOwned(pfn))
            );
        }
    }
    assert_eq!((owner.in_dram(LINE), owner.0.report().device), (image, counters));
    assert_eq!(owner.0.load(LINE), Ok(3));

    // Nor may it keep what its cache has of a block that it has given.
    owner.give(0);
    assert_eq!(owner.0.load(LINE), violation(LINE, Cause::NotOwned));
}

/// With one bit of stealth version, only the upper version can keep two stays apart.
#[test]
fn no_nonce_of_an_earlier_stay_comes_again() {
    let device = device(1 << 20);
    let [a, b] = [1, 1].map(|cpus| Member::of(&device, cpus));
    let found = audit(1, || {
        for stay in 0..40 {
            a.take(1);
            if stay % 2 == 0 {
                a.0.ring(REKEY, LINE.pfn(), 0).unwrap();
            }
            a.0.write_back(LINE, stay);
            a.0.ring(UV_UPDATE | RESET, LINE.pfn(), 0).unwrap();
            a.0.write_back(LINE, stay);
            a.give(0);
            b.take(1);
            b.give(0);
        }
    });
    assert_eq!((found.uses, found.repeats), (80, 0));
}

#[test]
fn a_block_that_has_been_away_cannot_be_replayed_from_its_first_stay() {
    let device = device(1 << 20);
    let [a, b] = [1, 1].map(|cpus| Member::of(&device, cpus));
    let saved = [&a, &b].map(|host| {
        host.take(1);
        host.0.write_back(LINE, 1);
        let saved = host.in_dram(LINE);
        host.give(0);
        saved
    });
    a.take(1);
    a.0.write_back(LINE, 2);
    a.put_back(&saved[0]);
    assert_eq!(a.0.load(LINE), violation(LINE, Cause::Mac));
}

#[test]
fn a_hand_over_with_write_backs_held_loses_nothing_and_gives_the_space_back() {
    const PAGES: u64 = 1000;
    for cpus in [1, 2] {
        let host = Member::of(&device(8 * MIN_DYNAMIC_SIZE), cpus);
        host.take(2);
        let lines = |first: u64| (first..first + PAGES).map(|pfn| Pfn(pfn).line(0));
        let [leaving, staying] = [FIRST.0, FIRST.0 + BLOCK_PAGES];
        for round in 1..=3 {
            lines(leaving)
                .zip(lines(staying))
                .flat_map(<[_; 2]>::from)
                .for_each(|it| host.0.write_back(it, round));
        }
        assert!(host.0.report().engine.held > 400);

        host.give(0);
        let report = host.0.report();
        assert_eq!((report.engine.held, report.device.uneven + report.device.flat), (0, PAGES));
        assert_eq!(report.tiers.pool.pages.dynamic_bytes(), report.device.used_bytes());
        assert_eq!(report.tiers.pool.pages_in_use, PAGES);
        assert!(lines(staying).all(|line| host.0.load(line) == Ok(3)));
        assert_eq!(host.0.expect_intact(), PAGES);
    }
}
