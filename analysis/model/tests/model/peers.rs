//! Mean read latencies that DRAMsim3 and Ramulator gave. docs/model.md has the method.

use toleo_abi::LineAddr;
use toleo_journal::Step;
use toleo_model::Parameters;

use crate::rig::{bare, expect_within, finish, tally};
use crate::traces::{RECIPES, Recipe, requests};

/// Nanoseconds, for each of the recipes.
const DRAMSIM3: [f64; 14] =
    [43.5, 29.1, 35.9, 67.8, 32.4, 57.4, 56.3, 71.0, 117.1, 57.7, 79.1, 134.5, 40.5, 329.7];
const RAMULATOR: [f64; 14] =
    [41.7, 29.6, 39.4, 196.5, 33.8, 128.7, 55.0, 66.1, 93.9, 54.6, 70.6, 134.3, 48.3, 389.9];

/// The same at DDR4-2400.
const DRAMSIM3_2400: [f64; 14] =
    [42.0, 29.3, 34.9, 47.2, 31.9, 51.6, 57.0, 68.3, 94.2, 58.0, 72.6, 113.9, 36.5, 62.9];

fn latency(parameters: &Parameters, recipe: Recipe) -> f64 {
    let mut tally = tally(parameters);
    for (line, is_write, clock) in requests(recipe) {
        tally.arrives_at(clock);
        tally.step(if is_write { Step::WriteBack } else { Step::Fill }(LineAddr(line))).unwrap();
    }
    finish(tally, parameters, []).modelled.none.read_latency_ns.memory
}

#[test]
fn read_latency_is_that_of_dramsim3_at_another_speed() {
    let mut parameters = bare();
    // 17-17-17, and the burst of DDR4-3200.
    (parameters.ddr.gb_per_s, parameters.ddr.latency_ns) = (19.2, 3.0 * 17.0 / 1.2 + 2.5);
    for (recipe, theirs) in RECIPES.into_iter().zip(DRAMSIM3_2400) {
        expect_within(0.04, latency(&parameters, recipe), theirs);
    }
}

#[test]
fn read_latency_is_that_of_dramsim3_and_at_light_load_that_of_ramulator() {
    for (index, recipe) in RECIPES.into_iter().enumerate() {
        let ours = latency(&bare(), recipe);
        expect_within(0.03, ours, DRAMSIM3[index]);
        if recipe.3 >= 40.0 {
            expect_within(0.1, ours, RAMULATOR[index]);
        }
    }
}
