//! `make soak`: 20 minutes of stress with no violation, no lost data and level memory. Before
//! that, a rack passes the blocks of a shared pool round.

use std::process::Command;

use toleo_bench::soak::{Sample, soak};
use toleo_harness::{scenario_program, toleo};

const ROUNDS: usize = 20;
const SECONDS: usize = 60;
const HAND_OVERS: usize = 15;

/// Three hosts compete for two blocks of a shared pool, and check their pages after each give.
fn move_blocks() {
    let options = "rack --hosts 3 --shared-pool 256M --memory 160M --cpus 2 --llc 256K --dynamic 128K \
        --reset-log2 8 --timeout 3600 --";
    let mut rack = Command::new(toleo());
    rack.args(options.split(' '))
        .arg(scenario_program())
        .arg(format!("pages_survive_a_give:{HAND_OVERS}"));
    assert!(rack.status().expect("toleo starts").success(), "a hand-over went wrong");
}

fn main() {
    move_blocks();
    println!("round  device KiB  engine KiB  guest kernel KiB");
    let mut samples = Vec::new();
    let run = soak(ROUNDS, SECONDS, |round, sample| {
        println!("{round:5} {:11} {:11} {:17}", sample.device, sample.engine, sample.kernel);
        samples.push(sample);
    });
    print!("{}", run.stderr);

    let check = |name: &str, kib: fn(&Sample) -> u64| {
        let series: Vec<_> = samples.iter().map(kib).collect();
        assert!(is_level(&series), "the {name}'s memory grew: {series:?} KiB");
    };
    check("device", |sample| sample.device);
    check("engine", |sample| sample.engine);
    check("guest kernel", |sample| sample.kernel);
    println!("soak passed");
}

/// QEMU's records of translated code grow until it empties its code cache, so memory that is level
/// may saw. Its second half must come back to the first half's mean, and stay near that half's peak.
fn is_level(kib: &[u64]) -> bool {
    const NOISE: u64 = 1024;
    let (first, second) = kib.split_at(kib.len() / 2);
    let mean = first.iter().sum::<u64>() / first.len() as u64;
    let peak = first.iter().copied().max().unwrap_or(0);
    second.iter().any(|&it| it <= mean + NOISE)
        && second.iter().all(|&it| it <= peak + peak / 8 + NOISE)
}

#[test]
fn a_saw_is_level_and_a_leak_is_not() {
    let saw_mib = [54, 59, 65, 71, 74, 78, 82, 86, 71, 72, 74, 78, 80, 82, 85, 92, 61, 66, 70, 74];
    let leaking = |mib: [u64; ROUNDS], kib_each_round: u64| {
        Vec::from_iter((0..).zip(mib).map(|(round, mib)| mib * 1024 + round * kib_each_round))
    };
    assert!(is_level(&leaking(saw_mib, 0)) && !is_level(&leaking(saw_mib, 1024)));
    assert!(is_level(&leaking([60; ROUNDS], 0)) && !is_level(&leaking([60; ROUNDS], 256)));
}
