use std::fmt::Debug;
use std::ops::Range;
use std::str::FromStr;

use toleo_model::*;

constants! {
    Preset::ALL: [Preset; 2];
}

aliases! {
    BusBytes = toleo_stats::BusBytes;
    Bytes = toleo_stats::Bytes;
    Cost = toleo_stats::Cost;
    Counts = toleo_stats::Counts;
    Latency = toleo_stats::Latency;
    Schemes = toleo_stats::Schemes;
}

structs! {
    Llc {}
    Parameters { ddr.ranks: usize, ddr.refresh_ns: f64, ddr.refresh_interval_ns: f64,
        cxl_memory.channels: f64, cxl_memory.share: Option<f64>, engine.tlb_entry_bytes: u64,
        engine.tlb_ways: usize, sampling.accesses: u64 }
}

enums! {
    Preset { Paper, Artifact }
}

traits! {
    Preset: Copy, Debug, Default, Eq, FromStr;
}

const_functions! {
    Preset::name(this: Preset) -> &'static str;
}

functions! {
    evaluate_tiers(tiers: &toleo_stats::Tiers<toleo_stats::Counts>, parameters: &Parameters)
        -> toleo_stats::Schemes;
    Llc::new(bytes: u64) -> Llc;
    Llc::filter(this: &mut Llc, above: &[toleo_stats::Step]) -> (Vec<toleo_stats::Step>, u64);
    Llc::pass(this: &mut Llc, step: toleo_stats::Step) -> [Option<toleo_stats::Step>; 2];
    Parameters::pool_share(this: &Parameters) -> f64;
    Preset::parameters(this: Preset) -> Parameters;
    summarise(tally: &Tally, parameters: Parameters, device: &toleo_stats::Counters)
        -> toleo_stats::Model;
    Tally::set_pool(this: &mut Tally, local_bytes: u64, pool: Range<u64>);
    Tally::plan_study(this: &mut Tally, parameters: &Parameters);
    Tally::was_written_as(this: &mut Tally, line: toleo_abi::LineAddr);
    Tally::arrives_at(this: &mut Tally, clock: u64);
    Tally::tier_counts(this: &Tally) -> Option<toleo_stats::Tiers<toleo_stats::Counts>>;
}
