//! The pipeline, against cycles worked out by hand.

use toleo_journal::{Demand, Step};
use toleo_timing::{Code, Ending, Operation, Parameters, Pipeline, Register};

const ROUNDS: u64 = 20_000;
const A: Register = Register(1);
const B: Register = Register(2);

fn operation(source: Register, result: Register, latency: f32) -> Operation {
    let Operation { mut sources, mut results, .. } = Operation::NOTHING;
    (sources[0], results[0]) = (source, result);
    Operation { sources, results, latency, ..Operation::NOTHING }
}

/// Loads `result` from where `address` points.
fn load(address: Register, result: Register) -> Operation {
    Operation { address: [address, Register::NONE], ..operation(Register::LOADED, result, 0.0) }
}

/// A block that leads to the one at offset 1, unless it branches.
fn block(start: u16, operations: &[Operation], ending: Ending) -> &'static Code {
    let (id, offsets) = (start.into(), [start, 1]);
    Box::leak(Box::new(Code {
        operations: operations.into(),
        id,
        offsets,
        ending,
        ..Code::default()
    }))
}

fn pipeline() -> Pipeline {
    Pipeline::new(&Parameters::default(), 4 << 20)
}

#[track_caller]
fn expect_cycles(expected: f64, mut round: impl FnMut(&mut Pipeline, u64)) {
    let mut pipeline = pipeline();
    (0..3 * ROUNDS).for_each(|index| round(&mut pipeline, index));
    let warm = pipeline.cycles();
    (3 * ROUNDS..4 * ROUNDS).for_each(|index| round(&mut pipeline, index));
    let found = (pipeline.cycles() - warm) / ROUNDS as f64;
    assert!((found / expected - 1.0).abs() < 0.03, "{found} cycles, not {expected}");
}

#[test]
fn a_loop_takes_its_longest_chain_or_its_width_or_a_cycle() {
    for (operations, cycles) in [
        (vec![operation(A, A, 3.0); 4], 12.0),
        (vec![operation(A, B, 3.0); 24], 4.0),
        (vec![operation(A, B, 3.0); 2], 1.0),
    ] {
        let code = block(0, &operations, Ending::Conditional);
        expect_cycles(cycles, |pipeline, _| pipeline.enter(code));
    }
}

#[test]
fn a_chase_takes_the_latency_of_the_level_that_holds_it() {
    let code = block(0, &[load(A, A)], Ending::Conditional);
    for (lines, cycles) in [(512, 4.0), (513, 14.0), (16 << 10, 14.0), (17 << 10, 49.0)] {
        expect_cycles(cycles, |pipeline, index| {
            pipeline.enter(code);
            pipeline.load(0, index % lines * 64, (index % lines) as u32);
        });
    }
}

#[test]
fn only_a_branch_without_a_pattern_is_mispredicted() {
    let [branch, next] = [(0, Ending::Conditional), (1, Ending::Known)]
        .map(|(at, end)| block(at, &[Operation::NOTHING; 6], end));
    let by_chance = |index: u64| {
        (index.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 29).wrapping_mul(index | 1).count_ones() % 2
            == 0
    };
    for (falls_through, cycles) in
        [(&by_chance as &dyn Fn(u64) -> bool, 1.5 + 15.0 / 2.0), (&|index| index % 4 < 2, 1.5)]
    {
        expect_cycles(cycles, |pipeline, index| {
            pipeline.enter(branch);
            if falls_through(index) {
                pipeline.enter(next);
            }
        });
    }
}

/// The demand of the last of two misses, between which something is done.
fn second_demand(between: &[Operation], accesses: impl Fn(&mut Pipeline)) -> Demand {
    let (mut pipeline, last) = (pipeline(), between.len() + 1);
    pipeline.enter(block(
        0,
        &[&[load(Register::NONE, A)], between, &[load(B, B)]].concat(),
        Ending::Known,
    ));
    pipeline.miss(0, false);
    pipeline.filled(7, false);
    pipeline.load(0, 0x1000, 7);
    accesses(&mut pipeline);
    pipeline.miss(last, false);
    let Some(&Step::Demand(demand)) = pipeline.steps.last() else { panic!("{:?}", pipeline.steps) };
    demand
}

#[test]
fn an_address_depends_on_a_miss_through_registers_memory_and_its_line() {
    let waits = |between: &[Operation], accesses: &dyn Fn(&mut Pipeline)| {
        let Demand { after, delay, .. } = second_demand(between, accesses);
        (after, delay)
    };
    assert_eq!(waits(&[operation(B, B, 3.0)], &|_| ()), (0, 0));
    assert_eq!(waits(&[operation(A, A, 3.0), operation(A, B, 2.0)], &|_| ()), (1, 5));
    let spill = [operation(A, Register::NOWHERE, 0.0), load(Register::NONE, B)];
    let through = |loaded| {
        move |pipeline: &mut Pipeline| {
            pipeline.store(1, 0x9000, 9);
            pipeline.load(2, loaded, 9);
        }
    };
    assert_eq!(
        (waits(&spill, &through(0x9000)), waits(&spill, &through(0x9008))),
        ((1, 4), (0, 0))
    );
    assert_eq!(waits(&spill[1..], &|pipeline| pipeline.load(1, 0x1038, 7)), (1, 0));
}
