//! `make bench`: what protection costs, always as a ratio of two things measured in turns.
//!
//! Arguments name the sections to run. `--rounds=N` limits the rounds of each timing, and
//! `--against=PATH` names another build's command. The figures also go to `target/bench.json`.

mod cachegrind;
mod clock;
mod guests;
mod interval;
mod parts;
mod policies;
mod pool;
mod replay;
mod resources;
mod rounds;
mod shared_pool;
mod slowdown;
mod spread;
mod tenants;
mod validation;

use std::process::ExitCode;

use serde_json::{Map, Value};
use toleo_harness::checkout;

type Section = (&'static str, fn() -> Value);

const SECTIONS: [Section; 23] = [
    ("slowdown", slowdown::modes),
    ("more", slowdown::more),
    ("builds", slowdown::builds),
    ("files", slowdown::files),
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

fn set(option: &str) -> Option<()> {
    match option.split_once('=')? {
        ("--rounds", count) => rounds::MOST.set(count.parse().ok().filter(|&it| it > 0)?).ok(),
        ("--against", path) => {
            let program = std::fs::canonicalize(path).ok().filter(|it| it.is_file())?;
            slowdown::OTHER_BUILD.set(program).ok()
        }
        _ => None,
    }
}

fn main() -> ExitCode {
    let (options, wanted): (Vec<_>, Vec<_>) =
        std::env::args().skip(1).partition(|word| word.starts_with("--"));
    if let Some(option) = options.iter().find(|option| set(option).is_none()) {
        eprintln!("cannot use {option}: give --rounds a number from 1 up, or --against a toleo");
        return ExitCode::from(2);
    }
    println!("Each ratio has its 95% confidence interval. ? marks one that is wider than 5%,");
    println!("because the host was too busy for the rounds that were allowed.");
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
