//! Trip, the ciphers, the device and the engine, with no guest. Figures are nanoseconds for each.

use std::hint::black_box;
use std::os::unix::net::{UnixListener, UnixStream};
use std::time::Instant;

use aes::cipher::{BlockCipherEncrypt, KeyInit};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde_json::Value;
use toleo_abi::{LINE_SIZE, LineAddr};
use toleo_engine::{
    Access, Cipher, Cpu, Dram, DramLayout, Engine, Geometry, GuestRam, MemoryMap, Nonce,
    UpperVersion,
};
use toleo_link::fds::shared_memory;
use toleo_link::{Answer, Exchange, HostEnd, Identity, MAX_BATCH, Request};
use toleo_server::Device;
use toleo_trip::{Config, StealthVersion, Store};

use crate::rounds::ratio;

const ROUNDS: usize = 7;
const STEPS: usize = 1 << 22;

fn each(count: usize, work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_nanos() as f64 / count as f64
}

fn random_lines(bytes: u64) -> Vec<LineAddr> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    (0..STEPS).map(|_| LineAddr::containing(random.random_range(0..bytes))).collect()
}

pub fn all() -> Value {
    let scattered = random_lines(128 << 20);
    let swept: Vec<_> = (0..STEPS as u64).map(|line| LineAddr(line % (1 << 20))).collect();
    Value::from_iter([
        trip(512),
        trip(16 << 10),
        cipher(),
        handshake(),
        device(&scattered),
        engine("streaming", &swept),
        engine("random", &scattered),
    ])
}

/// Updates all over this many MiB, in batches as the device gets them. Pages soon become uneven.
fn trip(mib: u64) -> (String, Value) {
    let lines = random_lines(mib << 20);
    let mut store = Store::new(Config::default()).expect("the default is valid");
    let host = store.attach().ok().flatten().expect("a new store has room");
    let mut counters = vec![0_u32; (mib << 20) as usize / LINE_SIZE];
    let mut round = || {
        let trip = each(STEPS, || {
            for batch in lines.chunks(MAX_BATCH) {
                for (index, &line) in batch.iter().enumerate() {
                    store.prefetch(host, index, |later| Some(batch.get(later)?.pfn()));
                    _ = black_box(store.update(host, line));
                }
            }
        });
        let plain = each(STEPS, || lines.iter().for_each(|line| counters[line.0 as usize] += 1));
        black_box(&mut counters);
        [trip, plain]
    };
    // The first two rounds take the host's page faults and the upgrades.
    (0..2).for_each(|_| _ = round());
    ratio(&format!("Trip / counters, {mib} MiB"), ROUNDS, round)
}

/// A line takes ten blocks: its tweak, four of data and five for its MAC.
fn cipher() -> (String, Value) {
    const LINES: usize = 64;
    let (cipher, aes) = (Cipher::generate(), aes::Aes128::new(&[1; 16].into()));
    let nonce = |line| Nonce(LineAddr(line), UpperVersion::new(1), StealthVersion::new(2));
    let nonces: Vec<_> = (0..LINES as u64).map(nonce).collect();
    let (mut lines, mut macs, mut blocks) =
        (vec![[0; LINE_SIZE]; LINES], Vec::new(), vec![aes::Block::default(); 10 * LINES]);
    let batches = || 0..STEPS / LINES;
    ratio("sealing a line / ten AES blocks", ROUNDS, || {
        [
            each(STEPS, || {
                batches()
                    .for_each(|_| cipher.seal(&nonces, black_box(&mut lines), black_box(&mut macs)))
            }),
            each(STEPS, || batches().for_each(|_| aes.encrypt_blocks(black_box(&mut blocks)))),
        ]
    })
}

/// A device on a thread of its own, behind the encrypted link.
fn link() -> HostEnd {
    let directory = tempfile::tempdir().expect("a temporary directory can be made");
    let (path, identity) = (directory.path().join("socket"), Identity::generate().expect("a key"));
    let (listener, key) = (UnixListener::bind(&path).expect("a socket"), identity.public());
    let device = Device::new(Config::default()).expect("the default is valid");
    std::thread::spawn(move || toleo_server::serve(&listener, device, identity));
    HostEnd::connect(UnixStream::connect(path).expect("it listens"), key).expect("it is ours").0
}

/// A new device's identity, and the attestation and keying of a link to it. In milliseconds.
fn handshake() -> (String, Value) {
    let milliseconds = |work: &dyn Fn()| each(1_000_000, work);
    // The first takes the program's digest, which a real device does while QEMU starts.
    drop(link());
    ratio("identity and handshake / identity, ms", ROUNDS, || {
        [milliseconds(&|| drop(link())), milliseconds(&|| drop(Identity::generate()))]
    })
}

fn device(lines: &[LineAddr]) -> (String, Value) {
    let requests: Vec<_> = lines.iter().copied().map(Request::Update).collect();
    let host = Device::new(Config::default()).ok().and_then(|it| it.admit().ok()).expect("a host");
    let (mut link, mut answer) = (link(), Answer::default());
    let batches = || requests.chunks(MAX_BATCH);
    ratio("UPDATE over the link / direct", ROUNDS, || {
        [
            each(STEPS, || {
                batches()
                    .try_for_each(|batch| link.send(batch).and_then(|()| link.receive(&mut answer)))
                    .expect("it answers")
            }),
            each(STEPS, || {
                batches().try_for_each(|batch| host.execute(batch, &mut answer)).expect("in range")
            }),
        ]
    })
}

/// Stores that nearly all miss, so that each is a fill and a write-back.
fn engine(name: &str, lines: &[LineAddr]) -> (String, Value) {
    let geometry = Geometry { memory: 128 << 20, cpus: 1, llc: 2 << 20 };
    let map = MemoryMap::new(geometry.memory);
    let ram = shared_memory("ram", geometry.memory).and_then(|file| GuestRam::new(file, map));
    let dram = Dram::private(DramLayout(map));
    let protected =
        Engine::new(geometry, ram.expect("memory"), dram.expect("memory"), Box::new(link()));
    let engines = [protected, Engine::unprotected(geometry)].map(|engine| (engine, Cpu::default()));
    let time = |(engine, cpu): &(Engine, Cpu)| {
        let store = |line: &LineAddr| engine.miss(cpu, line.address(), Access::Store).map(drop);
        each(STEPS, || lines.iter().try_for_each(store).expect("nothing is tampered with"))
    };
    ratio(&format!("{name} miss: toleo / none"), ROUNDS, || engines.each_ref().map(time))
}
