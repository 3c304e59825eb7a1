//! Scenarios that run in the guest: `toleo-guest NAME[:NUMBER,...]...`. The output is KTAP.
//!
//! A scenario fails by panicking, which ends the program. Lines that start with `?` are questions
//! to the host's harness.

mod clock;
mod driver;
mod faults;
mod files;
mod formats;
mod frames;
mod host;
mod hugetlb;
mod instructions;
mod kernel_frames;
#[allow(unsafe_code)]
mod numa;
mod page_cache;
mod pressure;
mod protection;
mod region;
mod resets;
mod scenario;
mod shared_pool;
mod swap;
#[allow(unsafe_code)]
mod sys;
mod tenants;
mod tiering;
mod vfio;
mod workloads;
#[allow(unsafe_code)]
mod x86;

use crate::scenario::Scenario;

const GROUPS: &[&[Scenario]] = &[
    clock::SCENARIOS,
    driver::SCENARIOS,
    faults::SCENARIOS,
    files::SCENARIOS,
    formats::SCENARIOS,
    frames::SCENARIOS,
    hugetlb::SCENARIOS,
    instructions::SCENARIOS,
    kernel_frames::SCENARIOS,
    page_cache::SCENARIOS,
    pressure::SCENARIOS,
    protection::SCENARIOS,
    resets::SCENARIOS,
    shared_pool::SCENARIOS,
    swap::SCENARIOS,
    tenants::SCENARIOS,
    tiering::SCENARIOS,
    vfio::SCENARIOS,
    workloads::SCENARIOS,
];

fn run(spec: &str) {
    let (name, numbers) = spec.split_once(':').unwrap_or((spec, ""));
    let numbers: Vec<_> =
        numbers.split_terminator(',').map(|number| number.parse().expect("a number")).collect();
    let (_, scenario) = GROUPS
        .iter()
        .copied()
        .flatten()
        .find(|scenario| scenario.0 == name)
        .expect("a known scenario");
    scenario(&numbers);
}

fn main() {
    let mut specs: Vec<String> = std::env::args().skip(1).collect();
    if specs.iter().any(|spec| spec == "forget_files") {
        page_cache::stop_reading_ahead();
    }
    // The debug kernel's checkers get the last word. A test may ask for Debian's, which has none.
    let is_debians = std::fs::read_to_string("/proc/sys/kernel/osrelease")
        .is_ok_and(|release| release.contains("+deb"));
    if std::env::var_os("TOLEO_CHECKERS").is_some() && !is_debians {
        specs.push("checkers".to_owned());
    }
    // Left to itself, kcompactd would move the pages whose frames a scenario watches. The
    // benchmarks also run this program on the host, which must stay as it is.
    if std::path::Path::new("/run/toleo").exists() {
        std::fs::write("/proc/sys/vm/compaction_proactiveness", "0").ok();
    }
    println!("KTAP version 1\n1..{}", specs.len());
    for (number, spec) in (1..).zip(specs) {
        let failure = format!("not ok {number} {spec}");
        std::panic::set_hook(Box::new(move |panic| {
            eprintln!("{panic}");
            println!("{failure}");
            std::process::exit(1);
        }));
        run(&spec);
        println!("ok {number} {spec}");
    }
}
