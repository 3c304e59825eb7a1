//! A machine whose CPU is the test.

use std::collections::HashMap;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use toleo_abi::doorbell::Downgrade;
use toleo_abi::{LineAddr, Pfn};
use toleo_engine::{
    Access, Cpu, Dram, DramLayout, Engine, Geometry, GuestRam, MemoryMap, NoVersions, Place,
    Report, Stop,
};
use toleo_link::fds::shared_memory;
use toleo_link::{Answer, Error, Exchange, MAX_BATCH, Request};
use toleo_server::{Device, Host};
use toleo_trip::Config;

pub const PAGES: u64 = 1024;
pub const LLC: u64 = 16 << 10;
pub const LAYOUT: DramLayout = DramLayout(MemoryMap::new(PAGES * 4096));
pub const POOLED: DramLayout = DramLayout(LAYOUT.0.with_pool(PAGES * 4096));
pub const SHARED: DramLayout = DramLayout(LAYOUT.0.with_pool(256 << 20));

/// The device without the link's wire.
struct Direct(Arc<Host>, Answer);

impl Exchange for Direct {
    fn send(&mut self, requests: &[Request]) -> Result<(), Error> {
        assert!(requests.len() <= MAX_BATCH && self.1.replies.is_empty());
        self.0.execute(requests, &mut self.1).map_err(|_| Error::Closed)
    }

    fn receive(&mut self, answer: &mut Answer) -> Result<(), Error> {
        *answer = std::mem::take(&mut self.1);
        Ok(())
    }

    fn takes_runs(&self) -> bool {
        true
    }
}

fn direct(config: Config) -> Box<Direct> {
    Box::new(Direct(Device::new(config).unwrap().admit().unwrap(), Answer::default()))
}

pub struct Rig {
    pub engine: Engine,
    pub ram: File,
    pub dram: File,
    cpu: Cpu,
    places: Mutex<HashMap<LineAddr, Place>>,
}

pub fn config(reset_log2: Option<u32>) -> Config {
    Config { reset_log2, seed: Some(7), ..Config::default() }
}

impl Rig {
    pub fn new(config: Config) -> Self {
        let rig = Self::before_start(config);
        rig.engine.start().unwrap();
        rig
    }

    /// Also gives the device's side of it.
    pub fn with_host(config: Config) -> (Self, Arc<Host>) {
        let device = direct(config);
        let (host, rig) = (device.0.clone(), Self::with(LAYOUT, device));
        rig.engine.start().unwrap();
        (rig, host)
    }

    pub fn before_start(config: Config) -> Self {
        Self::with(LAYOUT, direct(config))
    }

    pub fn with_pool(config: Config) -> Self {
        let rig = Self::with(POOLED, direct(config));
        rig.engine.start().unwrap();
        rig
    }

    pub fn without_freshness() -> Self {
        Self::with(LAYOUT, Box::new(NoVersions::default()))
    }

    /// For two CPUs, with an LLC that four shards can divide.
    pub fn for_two_cpus(config: Config, is_sharded: bool) -> Self {
        let geometry = Geometry { memory: LAYOUT.0.size(), cpus: 2, llc: 256 << 10 };
        let mut rig = Self::over(POOLED, geometry, direct(config));
        if is_sharded {
            rig.engine.shard(geometry);
        }
        rig.engine.start().unwrap();
        rig
    }

    /// A host of a device whose shared pool has the size of [`SHARED`]'s. Its `dram` is that pool's.
    pub fn sharing(device: &Arc<Device>, cpus: usize) -> (Self, Arc<Host>) {
        let (host, dram) = (device.admit().unwrap(), device.image().unwrap().try_clone().unwrap());
        let geometry = Geometry { memory: SHARED.0.size(), cpus, llc: 256 << 10 };
        let ram = shared_memory("ram", SHARED.0.total_size()).unwrap();
        let mut engine = Engine::new(
            geometry,
            GuestRam::new(ram.try_clone().unwrap(), SHARED.0).unwrap(),
            Dram::with_shared_pool(SHARED, &dram).unwrap(),
            Box::new(Direct(host.clone(), Answer::default())),
        );
        engine.share_pool();
        engine.shard(geometry);
        engine.start().unwrap();
        (Self { engine, ram, dram, cpu: Cpu::default(), places: Mutex::default() }, host)
    }

    fn with(layout: DramLayout, device: Box<dyn Exchange>) -> Self {
        Self::over(layout, Geometry { memory: layout.0.size(), cpus: 1, llc: LLC }, device)
    }

    fn over(layout: DramLayout, geometry: Geometry, device: Box<dyn Exchange>) -> Self {
        let ram = shared_memory("ram", layout.0.total_size()).unwrap();
        let dram = shared_memory("dram", layout.file_size()).unwrap();
        let engine = Engine::new(
            geometry,
            GuestRam::new(ram.try_clone().unwrap(), layout.0).unwrap(),
            Dram::new(dram.try_clone().unwrap(), layout).unwrap(),
            device,
        );
        Self { engine, ram, dram, cpu: Cpu::default(), places: Mutex::default() }
    }

    pub fn access(&self, address: u64, access: Access) -> Result<(), Stop> {
        // As the plugin does, but no place is ever forgotten, so that stale ones are tried too.
        let (mut places, line) = (self.places.lock().unwrap(), LineAddr::containing(address));
        let hint = places.get(&line).copied();
        if !hint.is_some_and(|place| self.engine.touch(&self.cpu, place, access == Access::Store)) {
            places.extend(
                self.engine.access(&self.cpu, address, access, hint)?.map(|place| (line, place)),
            );
        }
        Ok(())
    }

    pub fn offset(&self, line: LineAddr) -> u64 {
        self.engine.map().offset(line.address()).unwrap()
    }

    /// As in QEMU, the engine hears of an access after it has happened.
    pub fn store(&self, line: LineAddr, value: u64) -> Result<(), Stop> {
        self.ram.write_all_at(&value.to_le_bytes(), self.offset(line)).unwrap();
        self.access(line.address(), Access::Store)
    }

    pub fn load(&self, line: LineAddr) -> Result<u64, Stop> {
        let mut bytes = [0; 8];
        self.ram.read_exact_at(&mut bytes, self.offset(line)).unwrap();
        self.access(line.address(), Access::Load).map(|()| u64::from_le_bytes(bytes))
    }

    /// Stores, and sends the line to DRAM.
    pub fn write_back(&self, line: LineAddr, value: u64) {
        self.store(line, value).and_then(|()| self.engine.flush()).unwrap();
    }

    pub fn ring(&self, actions: u8, first: Pfn, order: u32) -> Result<(), Stop> {
        self.ring_only(actions, first, order).and_then(|()| self.engine.attend())
    }

    /// Leaves the requests in the engine's queue.
    pub fn ring_only(&self, actions: u8, first: Pfn, order: u32) -> Result<(), Stop> {
        self.engine.ring(Downgrade { actions, first, order }.to_raw())
    }

    pub fn report(&self) -> Report {
        self.engine.tick(Duration::ZERO).unwrap();
        self.engine.report()
    }

    pub fn read_dram(&self, offset: usize, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        self.dram.read_exact_at(&mut bytes, offset as u64).unwrap();
        bytes
    }

    pub fn write_dram(&self, offset: usize, bytes: &[u8]) {
        self.dram.write_all_at(bytes, offset as u64).unwrap();
    }

    /// The upper version, which all of a page's MAC blocks must agree on.
    pub fn upper_version(&self, pfn: Pfn) -> u64 {
        let copy = |line| {
            u64::from_le_bytes(
                self.read_dram(DramLayout(self.engine.map()).upper_version(pfn.line(line)), 8)
                    .try_into()
                    .unwrap(),
            )
        };
        assert!((0..64).step_by(8).all(|line| copy(line) == copy(0)));
        copy(0)
    }

    /// Checks that DRAM decrypts to RAM, and returns how many lines it has.
    pub fn expect_intact(&self) -> u64 {
        let found = self.engine.verify().unwrap().unwrap();
        assert_eq!(found.differing_frames, [0_u64; 0]);
        found.lines
    }
}
