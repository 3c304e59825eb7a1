//! `make soak`: 20 minutes of stress with no violation, no lost data and level memory.

use toleo_guest_tests::soak::{Sample, soak};

const ROUNDS: usize = 20;
const SECONDS: usize = 60;

fn main() {
    println!("round  device KiB  engine KiB  guest kernel KiB");
    let mut samples = Vec::new();
    let run = soak(ROUNDS, SECONDS, |round, sample| {
        println!("{round:5} {:11} {:11} {:17}", sample.device, sample.engine, sample.kernel);
        samples.push(sample);
    });
    print!("{}", run.stderr);

    // Level: the second half's peak is within 5% and 1 MiB of the first half's.
    let check = |name: &str, kib: fn(&Sample) -> u64| {
        let peak = |half: &[Sample]| half.iter().map(kib).max().unwrap_or(0);
        let (first, second) = (peak(&samples[..ROUNDS / 2]), peak(&samples[ROUNDS / 2..]));
        assert!(
            second <= first + first / 20 + 1024,
            "the {name}'s memory grew from {first} to {second} KiB"
        );
    };
    check("device", |sample| sample.device);
    check("engine", |sample| sample.engine);
    check("guest kernel", |sample| sample.kernel);
    println!("soak passed");
}
