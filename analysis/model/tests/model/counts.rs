//! Counts and traffic against figures worked out by hand.

use toleo_abi::{LineAddr, Pfn};
use toleo_journal::Step;
use toleo_model::{Counts, Parameters, Tally, evaluate, evaluate_tiers, representations};
use toleo_stats::{ByFormat, Tiers};
use toleo_trip::Counters;

use crate::rig::{POOL, expect_within, finish, tally};

fn count(parameters: &Parameters, steps: impl IntoIterator<Item = Step>) -> Counts {
    let mut tally = tally(parameters);
    steps.into_iter().for_each(|step| tally.step(step).unwrap());
    tally.counts().0
}

fn fills(lines: impl Iterator<Item = u64>) -> impl Iterator<Item = Step> {
    lines.map(|line| Step::Fill(LineAddr(line)))
}

#[test]
fn a_sweep_misses_once_for_each_block_page_and_node() {
    let counts = count(&Parameters::default(), fills(0..4096));
    assert_eq!((counts.mac_misses, counts.version_misses.flat), (512, 64));
    // The first walk climbs all eleven levels. Above the fourth there is no other node.
    assert_eq!((counts.tree_fill_misses, counts.tree_reads), (512, 512 + 64 + 8 + 1 + 7));
}

#[test]
fn dirty_metadata_is_written_back_when_it_leaves() {
    let writes = (0..512).map(|block| Step::WriteBack(LineAddr(8 * block)));
    let counts = count(&Parameters::default(), writes.chain(fills(1 << 20..2 << 20)));
    assert_eq!(counts.mac_write_backs, 512);
    assert!((512 + 64 + 8 + 1..700).contains(&counts.tree_writes), "{counts:?}");
}

#[test]
fn the_files_cache_sizes_decide_the_hits() {
    let rounds = || fills((0..600).map(|page| page % 300 * 64));
    let mut larger = Parameters::default();
    larger.engine.tlb_entries = 300.try_into().unwrap();
    larger.engine.mac_cache_bytes_per_cpu = 1 << 20;
    let misses = |counts: Counts| (counts.version_misses.flat, counts.mac_misses);
    assert_eq!(misses(count(&Parameters::default(), rounds())), (600, 600));
    assert_eq!(misses(count(&larger, rounds())), (300, 300));
}

#[test]
fn only_marked_steps_are_counted_and_the_caches_stay_warm() {
    let (fill, tick) = (Step::Fill(LineAddr(0)), Step::Instructions(5));
    let steps = [
        fill,
        Step::End,
        tick,
        Step::Begin,
        fill,
        Step::Begin,
        tick,
        Step::End,
        fill,
        Step::End,
        Step::Begin,
        fill,
        Step::End,
        Step::Reset(Pfn(0)),
    ];
    assert_eq!(
        count(&Parameters::default(), steps),
        Counts { instructions: Some(5), fills: 2, ..Counts::default() }
    );
}

const COUNTS: Counts = Counts {
    instructions: None,
    fills: 1000,
    write_backs: 400,
    mac_fill_misses: 250,
    mac_misses: 300,
    mac_write_backs: 100,
    version_misses: ByFormat { flat: 70, uneven: 20, full: 10 },
    resets: 3,
    reencryptions: 2,
    tree_fill_misses: 250,
    tree_fill_reads: 500,
    tree_reads: 600,
    tree_writes: 50,
};

#[test]
fn traffic_follows_from_the_counts() {
    let costs = evaluate(&COUNTS, &Parameters::default());
    let toleo = costs.toleo.bytes;
    assert_eq!((toleo.data, toleo.mac), (1400 * 64 + 2 * 8192, 400 * 64 + 5 * 1024));
    assert_eq!(toleo.stealth, 475 * 16 + 20 * 80 + 10 * 240);
    assert_eq!((costs.merkle.bytes.tree, costs.invisimem.bytes.dummy), (650 * 64, 1400 * 64));
    assert_eq!(costs.none.bus_bytes.cxl_memory, 1400 * 64 * 127 / 895);
    assert_eq!(costs.toleo.slowdown, None);
}

fn with_pool(steps: impl IntoIterator<Item = Step>) -> Tally {
    let mut tally = tally(&Parameters::default());
    tally.set_pool(1 << 30, POOL..POOL + (1 << 30));
    steps.into_iter().for_each(|step| tally.step(step).unwrap());
    tally
}

#[test]
fn dirty_metadata_is_charged_to_its_own_tier_whoever_evicts_it() {
    let writes = (0..512).map(|block| Step::WriteBack(LineAddr(POOL / 64 + 8 * block)));
    let Tiers { local, pool } = with_pool(writes.chain(fills(0..1 << 16))).tier_counts().unwrap();
    assert_eq!((local.fills, local.write_backs, local.mac_write_backs), (1 << 16, 0, 0));
    assert_eq!((pool.fills, pool.mac_misses, pool.mac_write_backs), (0, 512, 512));
    assert!(pool.tree_writes > 512 + 64 + 8 && local.tree_writes < 8, "{local:?} {pool:?}");
}

#[test]
fn a_run_in_one_tier_costs_what_a_share_of_0_or_1_does() {
    for (first, share) in [(0, 0.0), (POOL / 4096, 1.0)] {
        let page = |pfn: Pfn| {
            let [fill, write] = [Step::Fill(pfn.line(0)), Step::WriteBack(pfn.line(0))];
            [Step::Instructions(90), fill, write, Step::Rekey(pfn), write, Step::Reset(pfn)]
        };
        let (steps, mut parameters) =
            ((first..first + 2000).map(Pfn).flat_map(page), Parameters::default());
        parameters.cxl_memory.share = Some(0.5);
        let by_address = finish(with_pool([]), &parameters, steps.clone()).modelled;
        parameters.cxl_memory.share = Some(share);
        assert_eq!(by_address.toleo, finish(tally(&parameters), &parameters, steps).modelled.toleo);
        let buses = by_address.merkle.bus_bytes;
        assert_eq!((buses.ddr == 0, buses.cxl_memory == 0), (share == 1.0, share == 0.0));
    }
}

#[test]
fn counts_alone_are_simulated_in_each_tier() {
    let mut parameters = Parameters::default();
    let mut tiers = Tiers { local: Counts { fills: 3000, ..Counts::default() }, pool: COUNTS };
    let idle = evaluate_tiers(&tiers, &parameters);
    assert_eq!(
        (idle.toleo.bus_bytes.ddr, idle.toleo.bus_bytes.cxl_memory),
        (3000 * 64, 1800 * 64 + 21_504)
    );
    // Refresh adds a little.
    expect_within(0.1, idle.none.read_latency_ns.memory, 49.0 / 2.25 + 43.75 + 100.0 / 4.0);

    // The pool's link fills first, so only its bytes count.
    (parameters.processor.cores, tiers.local.instructions) = (64.0, Some(4400));
    let full = evaluate_tiers(&tiers, &parameters).ci;
    expect_within(0.03, full.slowdown.unwrap(), 1800.0 / 1400.0);
    assert!(full.load.unwrap().cxl_memory > 0.95);
}

#[test]
fn the_share_follows_the_bandwidths_unless_it_is_given() {
    let (mut parameters, counts) =
        (Parameters::default(), Counts { instructions: Some(50_000), ..COUNTS });
    parameters.cxl_memory.gb_per_s = 25.6;
    let by_bandwidth = evaluate(&counts, &parameters).ci;
    expect_within(1e-3, by_bandwidth.bus_bytes.cxl_memory as f64, 1800.0 * 64.0 / 4.0);
    parameters.cxl_memory.share = Some(0.25);
    assert_eq!(evaluate(&counts, &parameters).ci, by_bandwidth);
}

#[test]
fn a_run_with_no_traffic_costs_nothing() {
    let costs =
        evaluate(&Counts { instructions: Some(100), ..Counts::default() }, &Parameters::default());
    assert_eq!(
        [costs.toleo.slowdown, costs.invisimem.bytes_per_instruction],
        [Some(1.0), Some(0.0)]
    );
}

#[test]
fn the_papers_shares_give_its_ratios() {
    let pages = Counters { flat: 9218, uneven: 750, full: 32, ..Counters::default() };
    let ratios: Vec<_> = representations(&pages).iter().map(|row| row.ratio.round()).collect();
    assert_eq!(ratios, [9.0, 64.0, 128.0, 341.0, 60.0, 18.0, 242.0]);
}

#[test]
fn a_value_out_of_range_is_named() {
    let mut parameters = Parameters::default();
    assert_eq!(parameters.check(), Ok(()));
    parameters.ddr.gb_per_s = f64::NAN;
    assert_eq!(parameters.check().unwrap_err(), "ddr.gb_per_s is NaN: give 0.001 to 1000000");
    parameters = Parameters::default();
    parameters.ddr.refresh_ns = 3901.0;
    assert!(parameters.check().unwrap_err().starts_with("ddr.refresh_ns is 3901, which leaves"));
}
