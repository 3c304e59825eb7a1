//! Steps in, and figures out.

use toleo_journal::Step;
use toleo_model::{Parameters, Tally, summarise};
use toleo_stats::{Counters, Model};
use toleo_trip::Config;

pub const POOL: u64 = 0x1_1000_0000;

pub fn tally(parameters: &Parameters) -> Tally {
    Tally::new(parameters, 1, Config { reset_log2: None, ..Config::default() }).unwrap()
}

pub fn finish(
    mut tally: Tally,
    parameters: &Parameters,
    steps: impl IntoIterator<Item = Step>,
) -> Model {
    steps.into_iter().for_each(|step| tally.step(step).unwrap());
    summarise(&tally, *parameters, &Counters::default())
}

pub fn model(parameters: &Parameters, steps: impl IntoIterator<Item = Step>) -> Model {
    finish(tally(parameters), parameters, steps)
}

/// One core on one channel, with nothing before it.
pub fn bare() -> Parameters {
    let mut parameters = Parameters::default();
    (parameters.processor.cores, parameters.processor.llc_cycles) = (1.0, 0.0);
    (parameters.ddr.channels, parameters.cxl_memory.share) = (1.0, Some(0.0));
    parameters
}

#[track_caller]
pub fn expect_within(share: f64, found: f64, expected: f64) {
    assert!((found / expected - 1.0).abs() <= share, "{found}, not {expected}");
}
