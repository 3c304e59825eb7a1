//! Cores, links and merging, against figures worked out by hand.

use toleo_abi::{LineAddr, Pfn};
use toleo_journal::{Demand, Step};
use toleo_model::{Parameters, Preset};
use toleo_stats::{Schemes, to_table};

use crate::rig::{bare, expect_within, finish, model, tally};

const AES: f64 = 40.0 / 2.25;
/// A READ: its transaction on the link, the link's latency and the device's memory.
const READ: f64 = 16.0 / 3.32 + 95.0 + 15.0;
/// A clock to enter the bank's queue, and then to activate and to read.
const CLOSED_ROW: f64 = (1.0 + 22.0 + 22.0 + 4.0) * 0.625;

/// Fills all over so many pages, with a write-back after one in `writes`, and instructions between.
fn scattered(count: u64, pages: u64, writes: u64, gap: u64) -> impl Iterator<Item = Step> + Clone {
    (1..=count).flat_map(move |index| {
        let mixed = index.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let line = LineAddr(
            ((mixed ^ mixed >> 31).wrapping_mul(0xd6e8_feb8_6659_fd93) >> 32) % (64 * pages),
        );
        let write = (index.checked_rem(writes) == Some(0)).then_some(Step::WriteBack(line));
        [Step::Instructions(gap), Step::Fill(line)].into_iter().chain(write)
    })
}

#[test]
fn metadata_comes_beside_the_data_or_after_it() {
    let mut parameters = bare();
    parameters.ddr.ranks = 4;
    let beside = model(&parameters, [Step::Fill(LineAddr(0))]).modelled;
    expect_within(1e-9, beside.none.read_latency_ns.total, CLOSED_ROW);
    expect_within(1e-9, beside.toleo.read_latency_ns.total, READ + AES);
    expect_within(1e-9, beside.invisimem.read_latency_ns.total, 136.0 / 25.6 + 15.0 + 2.0 * AES);
    assert_eq!((beside.none.load, beside.none.slowdown), (None, None));
    parameters.engine.parallel_metadata = false;
    let after = model(&parameters, [Step::Fill(LineAddr(0))]).modelled.toleo.read_latency_ns;
    expect_within(1e-9, after.total, 2.0 * CLOSED_ROW + READ + AES);
    expect_within(1e-9, after.freshness, READ);
}

#[test]
fn misses_on_one_page_wait_for_one_read() {
    let steps = (0..4).flat_map(|line| [Step::Instructions(1), Step::Fill(LineAddr(line))]);
    let toleo = model(&bare(), steps).modelled.toleo;
    assert_eq!((toleo.bytes.stealth, toleo.bytes.mac), (16, 64));
    expect_within(0.01, toleo.read_latency_ns.total, READ + AES);
    expect_within(0.01, toleo.read_latency_percentiles_ns.unwrap().p50, READ + AES);
}

#[test]
fn misses_overlap_as_far_as_the_window_and_the_limit_allow() {
    // Each fill waits 10 µs for the device, and hardly for anything else.
    let mut parameters = bare();
    (parameters.toleo.latency_ns, parameters.engine.tlb_entries) = (1e4, 1.try_into().unwrap());
    for (gap, limit, overlap) in
        [(1000, 16.0, 1.0), (80, 16.0, 4.0), (10, 16.0, 16.0), (10, 2.0, 2.0)]
    {
        parameters.processor.outstanding_misses = limit;
        let toleo = model(&parameters, scattered(1600, 1 << 18, 0, gap)).modelled.toleo;
        let each_fill = 16.0 / 3.32 / toleo.load.unwrap().cxl_toleo;
        expect_within(0.02, each_fill, 1e4 / overlap);
    }
}

#[test]
fn a_full_link_sets_the_time() {
    let Schemes { none, toleo, .. } =
        model(&Parameters::default(), scattered(50_000, 1 << 18, 0, 20)).modelled;
    let (without, with) = (none.load.unwrap(), toleo.load.unwrap());
    assert!(with.cxl_toleo > 0.98 && with.ddr < without.ddr && without.cxl_toleo == 0.0);
    // With no protection, a fill takes its bytes at the rate that DDR is found to carry.
    let unprotected = none.bus_bytes.ddr as f64 / (without.ddr * 76.8);
    expect_within(0.03, toleo.slowdown.unwrap(), toleo.bytes.stealth as f64 / 3.32 / unprotected);
    let spread = none.read_latency_percentiles_ns.unwrap();
    assert!(spread.p50 < spread.p90 && spread.p90 < spread.p99);
}

#[test]
fn a_stall_at_a_full_link_counts_in_the_latency() {
    let copy = (0..30_000).flat_map(|line| {
        [
            Step::Instructions(20),
            Step::Fill(LineAddr(line)),
            Step::WriteBack(LineAddr(line + (1 << 21))),
        ]
    });
    let Schemes { none, ci, toleo, .. } = model(&Parameters::default(), copy).modelled;
    assert!(toleo.saturated.cxl_toleo && !ci.saturated.cxl_toleo);
    assert!(toleo.read_latency_ns.total > none.read_latency_ns.total.max(ci.read_latency_ns.total));
    assert!(toleo.read_latency_ns.freshness > toleo.read_latency_ns.memory);
}

#[test]
fn a_sample_gives_what_the_whole_run_does_and_stays_small() {
    let phases = || scattered(60_000, 200, 3, 300).chain(scattered(30_000, 1 << 14, 3, 900));
    let [sampled, whole] = [1 << 14, 1 << 18].map(|accesses| {
        let mut parameters = Parameters::default();
        parameters.sampling.accesses = accesses;
        model(&parameters, phases())
    });
    assert!(
        (1 << 13..=1 << 14).contains(&sampled.sampled.accesses)
            && whole.sampled.accesses == 120_000
    );
    expect_within(
        0.05,
        sampled.modelled.toleo.slowdown.unwrap(),
        whole.modelled.toleo.slowdown.unwrap(),
    );
}

#[test]
fn a_count_after_many_fills_is_spread_over_them() {
    let fills = scattered(5000, 1 << 14, 0, 400);
    let late = fills
        .clone()
        .filter(|step| matches!(step, Step::Fill(_)))
        .chain([Step::Instructions(5000 * 400)]);
    assert_eq!(model(&Parameters::default(), late), model(&Parameters::default(), fills));
}

#[test]
fn a_traces_cycles_set_its_load_wherever_they_start() {
    for first in [0, u64::MAX / 2] {
        let mut tally = tally(&bare());
        for line in 0..20_000 {
            tally.arrives_at(first + 40 * line);
            tally.step(Step::Fill(LineAddr(line))).unwrap();
        }
        let none = finish(tally, &bare(), []).modelled.none;
        expect_within(0.02, none.load.unwrap().ddr, 4.0 / 40.0);
        assert_eq!(none.slowdown, None);
    }
}

/// The defaults, with one number or flag changed.
fn changed(table: &str, key: &str, value: serde_json::Value) -> Option<Parameters> {
    let mut all = to_table(&Parameters::default());
    all[table][key] = value;
    serde_json::from_value::<Parameters>(all.into()).ok().filter(|it| it.check().is_ok())
}

#[test]
fn every_parameter_has_an_effect_and_no_extreme_hangs_the_model() {
    // These act only while a guest runs, and have their tests in the timing crate and in guests.
    let before_the_steps = ["l1_", "l2_", "mispredict_", "request_", "register_"];
    let store = Step::Demand(Demand { is_store: true, stores: 9, ..Demand::default() });
    let stores = (0..200)
        .flat_map(|line| [store, Step::Fill(LineAddr(line * line)), Step::Fill(LineAddr(line))]);
    let downgrades = [Step::Rekey(Pfn(1)), Step::Reset(Pfn(2))];
    let steps = || scattered(5000, 700, 1, 30).chain(stores.clone()).chain(downgrades);
    let usual = model(&Parameters::default(), steps()).modelled;
    for (table, keys) in to_table(&Parameters::default()) {
        for (key, value) in keys.as_object().unwrap() {
            if before_the_steps.iter().any(|it| key.starts_with(it)) {
                continue;
            }
            let numbers = [0.0, 0.001, 1e6].map(Into::into).into_iter();
            let values = numbers
                .chain([0, 1, 16, 1 << 10, 1 << 12, 1 << 20].map(Into::into))
                .chain([false.into()]);
            let valid = Vec::from_iter(
                values.filter(|it| it != value).filter_map(|it| changed(&table, key, it)),
            );
            let differs = |parameters: &Parameters| {
                let costs = model(parameters, steps()).modelled;
                assert!(
                    costs.toleo.slowdown.unwrap().is_finite()
                        && costs.merkle.read_latency_ns.total.is_finite()
                );
                costs != usual
            };
            let at_the_ends = [&valid[0], &valid[valid.len() - 1]].map(differs);
            assert!(at_the_ends.contains(&true) || valid.iter().any(differs), "{table}.{key}");
        }
    }
}

#[test]
fn a_study_has_what_each_preset_gives_alone() {
    let (paper, steps) = (Preset::Paper.parameters(), scattered(40_000, 1 << 14, 4, 300));
    let mut studied = tally(&paper);
    studied.plan_study(&paper);
    let study = finish(studied, &paper, steps.clone()).study.unwrap();
    for (preset, point, hits) in
        [(Preset::Paper, study.paper, 1.0 / 64.0), (Preset::Artifact, study.artifact, 1.0)]
    {
        let alone = model(&preset.parameters(), steps.clone());
        let added = alone.modelled.toleo.slowdown.unwrap() - alone.modelled.ci.slowdown.unwrap();
        assert!((point.added - added).abs() < 1e-9);
        expect_within(1e-9, point.version_hits, 1.0 - alone.counted.reads() as f64 / 40_000.0);
        expect_within(0.15, point.version_hits, hits);
    }
    assert!(study.paper.added > 0.3 && study.artifact.added < 0.02);
    assert_eq!(
        (study.caches[2].added, study.differences[4].so_far),
        (study.paper.added, study.artifact.added)
    );
}
