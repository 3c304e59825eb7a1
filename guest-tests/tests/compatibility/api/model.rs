use std::fmt::Debug;
use std::num::NonZeroUsize;

use serde::Serialize;
use serde::de::DeserializeOwned;
use toleo_model::*;

structs! {
    Cost { bytes: Bytes, bus_bytes: BusBytes, bytes_per_instruction: Option<f64>,
        read_latency_ns: Latency, slowdown: Option<f64> }
    Latency { memory: f64, decryption: f64, integrity: f64, freshness: f64, side_channel: f64,
        total: f64 }
    Schemes { none: Cost, ci: Cost, toleo: Cost, merkle: Cost, invisimem: Cost }
    Representation { name: &'static str, entry_bytes: f64, data_bytes: f64, ratio: f64 }
    Parameters { processor.ghz: f64, processor.cores: f64, processor.dispatch_width: f64,
        processor.reorder_buffer: f64, processor.outstanding_misses: f64, processor.llc_cycles: f64,
        ddr.channels: f64, ddr.gb_per_s: f64, ddr.latency_ns: f64, cxl_memory.gb_per_s: f64,
        cxl_memory.latency_ns: f64, toleo.gb_per_s: f64, toleo.latency_ns: f64,
        toleo.memory_latency_ns: f64, toleo.transaction_bytes: u64, engine.aes_cycles: f64,
        engine.mac_cache_bytes_per_cpu: usize, engine.tlb_entries: NonZeroUsize,
        engine.overflow_blocks: usize, engine.parallel_metadata: bool, merkle.arity: u64,
        merkle.protected_bytes: u64, merkle.root_bytes: u64, merkle.cache_bytes_per_cpu: usize,
        invisimem.memory_latency_ns: f64, invisimem.mac_bytes: u64 }
    Counts { instructions: Option<u64>, fills: u64, write_backs: u64, mac_fill_misses: u64,
        mac_misses: u64, mac_write_backs: u64, version_misses: toleo_engine::ByFormat, resets: u64,
        reencryptions: u64, tree_fill_misses: u64, tree_fill_reads: u64, tree_reads: u64,
        tree_writes: u64 }
    Tally {}
    BusBytes { ddr: u64, cxl_memory: u64, cxl_toleo: u64 }
    Bytes { data: u64, mac: u64, stealth: u64, tree: u64, dummy: u64 }
}

traits! {
    Cost: Copy, Debug, PartialEq, Serialize;
    Latency: Copy, Debug, Default, PartialEq, Serialize;
    Schemes: Copy, Debug, PartialEq, Serialize;
    Representation: Copy, Debug, PartialEq, Serialize;
    Parameters: Copy, Debug, Default, PartialEq, Serialize, DeserializeOwned;
    Counts: Copy, Debug, Default, Eq, Serialize;
    BusBytes: Copy, Debug, Eq, Serialize;
    Bytes: Copy, Debug, Default, Eq, Serialize;
}

functions! {
    evaluate(counts: &Counts, parameters: &Parameters) -> Schemes;
    representations(pages: &toleo_trip::Counters) -> Vec<Representation>;
    Parameters::check(this: &Parameters) -> Result<(), String>;
    Tally::new(parameters: &Parameters, cpus: usize, config: toleo_trip::Config) -> Result<Tally,
        toleo_trip::ConfigError>;
    Tally::step(this: &mut Tally, step: toleo_engine::Step) -> Result<(), toleo_trip::Refusal>;
    Tally::counts(this: &Tally) -> (Counts, bool);
    Tally::report(this: &Tally) -> toleo_engine::Report;
    Tally::census(this: &Tally) -> toleo_engine::Census;
}
