//! Scenarios that run in the guest: `toleo-guest NAME[:NUMBER,...]...`. The output is KTAP.
//!
//! A scenario fails by panicking. Lines that start with `?` are questions to the host's harness.

mod driver;
mod formats;
mod frames;
mod host;
mod kernel_frames;
mod pressure;
mod protection;
mod region;
#[allow(unsafe_code)]
mod sys;
mod vfio;
mod workloads;

use std::process::ExitCode;

/// A scenario takes the numbers after its name.
type Scenario = (&'static str, fn(&[usize]));

const GROUPS: [&[Scenario]; 8] = [
    driver::SCENARIOS,
    formats::SCENARIOS,
    frames::SCENARIOS,
    kernel_frames::SCENARIOS,
    pressure::SCENARIOS,
    protection::SCENARIOS,
    vfio::SCENARIOS,
    workloads::SCENARIOS,
];

fn run(spec: &str) {
    let (name, numbers) = spec.split_once(':').unwrap_or((spec, ""));
    let numbers: Vec<_> =
        numbers.split_terminator(',').map(|number| number.parse().expect("a number")).collect();
    let (_, scenario) =
        GROUPS.into_iter().flatten().find(|scenario| scenario.0 == name).expect("a known scenario");
    scenario(&numbers);
}

fn main() -> ExitCode {
    let specs: Vec<String> = std::env::args().skip(1).collect();
    println!("KTAP version 1\n1..{}", specs.len());
    let mut status = ExitCode::SUCCESS;
    for (number, spec) in (1..).zip(&specs) {
        let passed = std::panic::catch_unwind(|| run(spec)).is_ok();
        println!("{}ok {number} {spec}", if passed { "" } else { "not " });
        if !passed {
            status = ExitCode::FAILURE;
        }
    }
    status
}
