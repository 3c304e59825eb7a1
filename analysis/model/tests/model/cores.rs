//! Which misses overlap, against figures worked out by hand.

use toleo_abi::LineAddr;
use toleo_journal::{Demand, Step};
use toleo_model::Parameters;

use crate::rig::{bare, expect_within, model};

/// So long that nothing else about a miss matters.
const LATENCY: f64 = 1e4;
const MISSES: u64 = 1920;

fn far_memory() -> Parameters {
    let mut parameters = bare();
    (parameters.cxl_memory.share, parameters.cxl_memory.latency_ns) = (Some(1.0), LATENCY);
    (parameters.cxl_memory.gb_per_s, parameters.processor.ghz) = (100.0, 1.0);
    parameters
}

/// The time for each of some misses, in latencies. They lie `stride` lines apart.
fn each(parameters: &Parameters, stride: u64, before: impl Fn(u64) -> Vec<Step>) -> f64 {
    let steps = (0..MISSES).flat_map(|index| {
        let ran = [Step::Instructions(4), Step::Cycles(1)];
        ran.into_iter().chain(before(index)).chain([Step::Fill(LineAddr(index * stride))])
    });
    model(parameters, steps).modelled.none.seconds.unwrap() * 1e9 / LATENCY / MISSES as f64
}

fn load(after: u8, delay: u16) -> Vec<Step> {
    vec![Step::Demand(Demand { after, delay, ..Demand::default() })]
}

#[test]
fn a_chase_pays_each_latency_and_several_chases_overlap() {
    let parameters = far_memory();
    for (chains, delay, latencies) in
        [(1, 0, 1.0), (1, 5000, 1.5), (4, 0, 0.25), (0, 0, 1.0 / 16.0)]
    {
        expect_within(0.03, each(&parameters, 77, |_| load(chains, delay)), latencies);
    }
    // Look-ups of two steps each are still independent of each other.
    expect_within(0.05, each(&parameters, 77, |index| load(index as u8 % 2, 0)), 1.0 / 16.0);
}

#[test]
fn a_wrong_guess_and_a_fence_wait_for_their_misses() {
    for wait in [Step::Wait(1), Step::Drain] {
        let every_other = |index| Vec::from_iter((index % 2 == 0).then_some(wait));
        expect_within(0.03, each(&far_memory(), 77, every_other), 0.5);
    }
}

#[test]
fn stores_wait_in_their_buffer_and_not_in_the_window() {
    let mut parameters = far_memory();
    parameters.processor.reorder_buffer = 1.0;
    let store = |stores| {
        move |_| vec![Step::Demand(Demand { is_store: true, stores, ..Demand::default() })]
    };
    expect_within(0.03, each(&parameters, 77, |_| load(0, 0)), 1.0);
    expect_within(0.03, each(&parameters, 77, store(1)), 1.0 / 16.0);
    expect_within(0.03, each(&parameters, 77, store(16)), 16.0 / 64.0);
}

#[test]
fn the_prefetcher_runs_ahead_of_a_stream_even_if_that_is_a_chase() {
    let mut parameters = far_memory();
    expect_within(0.06, each(&parameters, 1, |_| load(1, 0)), 1.0 / 32.0);
    parameters.processor.prefetch_lines = 0;
    expect_within(0.03, each(&parameters, 1, |_| load(1, 0)), 1.0);
}

#[test]
fn any_steps_of_any_cpus_come_to_an_end() {
    let mut state = 1_u64;
    let steps = (0..60_000).map(|_| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        let [.., kind, first, second, third] = state.to_le_bytes();
        match kind % 12 {
            0 => Step::Cpu(first),
            1 => Step::Cycles(first.into()),
            2 => Step::Instructions(u64::from(first % 3)),
            3 => Step::Wait(first),
            4 if first < 8 => Step::Drain,
            5..=7 => Step::Demand(Demand {
                is_store: kind > 127,
                after: first >> (third % 8),
                delay: second.into(),
                stores: third,
            }),
            _ => Step::Fill(LineAddr(u64::from(first) << (second % 16))),
        }
    });
    let found = model(&Parameters::default(), steps);
    assert!(found.modelled.merkle.seconds.unwrap() > found.modelled.none.seconds.unwrap());
}
