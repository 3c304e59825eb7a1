//! `make bench`: what protection costs, always as a ratio of two things measured in turns.
//!
//! Arguments name the sections to run. The figures are also written to `target/bench.json`.

mod cachegrind;
mod clock;
mod guests;
mod parts;
mod policies;
mod pool;
mod replay;
mod resources;
mod shared_pool;
mod spread;
mod tenants;
mod validation;

use std::process::ExitCode;

use serde_json::{Map, Value};
use toleo_harness::checkout;

type Section = (&'static str, fn() -> Value);

const SECTIONS: [Section; 21] = [
    ("slowdown", guests::slowdown),
    ("more", guests::more),
    ("fast-forward", guests::fast_forward),
    ("model", guests::model),
    ("clock", clock::speed),
    ("clock-memory", clock::length),
    ("freeing", guests::freeing),
    ("cpus", guests::cpus),
    ("neighbours", guests::neighbours),
    ("size", resources::size),
    ("pool", pool::all),
    ("shared-pool", shared_pool::speed),
    ("hand-over", shared_pool::hand_over),
    ("staggered", shared_pool::staggered),
    ("idle", resources::idle),
    ("parts", parts::all),
    ("replay", replay::against_gzip),
    ("cachegrind", cachegrind::compare),
    ("policies", policies::compare),
    ("tenants", tenants::compare),
    ("validation", validation::compare),
];

fn main() -> ExitCode {
    let wanted: Vec<_> = std::env::args().skip(1).collect();
    let names = SECTIONS.map(|(name, _)| name);
    if let Some(unknown) = wanted.iter().find(|word| !names.contains(&word.as_str())) {
        eprintln!("there is no section '{unknown}': choose from {}", names.join(" "));
        return ExitCode::from(2);
    }
    let mut results = Map::new();
    for (name, section) in SECTIONS {
        if wanted.is_empty() || wanted.iter().any(|word| word == name) {
            println!("\n== {name}");
            results.insert(name.to_owned(), section());
        }
    }
    std::fs::write(checkout().join("target/bench.json"), format!("{:#}\n", Value::from(results)))
        .expect("target/ is writable");
    ExitCode::SUCCESS
}
