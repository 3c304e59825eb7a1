//! Mean read latencies that DRAMsim3 and Ramulator gave. docs/model.md has the method.

use toleo_abi::LineAddr;
use toleo_stats::Step;

use crate::rig::{bare, expect_within, finish, tally};
use crate::traces::{RECIPES, requests};

/// Nanoseconds, for each of the recipes.
const DRAMSIM3: [f64; 14] =
    [43.5, 29.1, 35.9, 67.8, 32.4, 57.4, 56.3, 71.0, 117.1, 57.7, 79.1, 134.5, 40.5, 329.7];
const RAMULATOR: [f64; 14] =
    [41.7, 29.6, 39.4, 196.5, 33.8, 128.7, 55.0, 66.1, 93.9, 54.6, 70.6, 134.3, 48.3, 389.9];

#[test]
fn read_latency_is_that_of_dramsim3_and_at_light_load_that_of_ramulator() {
    for (index, recipe) in RECIPES.into_iter().enumerate() {
        let mut tally = tally(&bare());
        for (line, is_write, clock) in requests(recipe) {
            tally.arrives_at(clock);
            tally
                .step(if is_write { Step::WriteBack } else { Step::Fill }(LineAddr(line)))
                .unwrap();
        }
        let ours = finish(tally, &bare(), []).modelled.none.read_latency_ns.memory;
        expect_within(0.03, ours, DRAMSIM3[index]);
        if recipe.3 >= 40.0 {
            expect_within(0.1, ours, RAMULATOR[index]);
        }
    }
}
