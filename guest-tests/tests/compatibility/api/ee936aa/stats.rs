use std::fmt::Debug;
use std::io;
use std::ops::Deref;
use std::ops::Index;
use std::ops::IndexMut;

use serde::Serialize;
use serde::de::DeserializeOwned;
use toleo_stats::*;

constants! {
    Attack::NAMES: [(&str, Attack); 10];
    SCHEMA: u64;
    JSON_SCHEMA: &str;
}

structs! {
    Document {}
    Attestation { identity: String, subject: String, root: String, chain_digest: String,
        measurements: Vec<Measured>, key_refreshes: u64 }
    ByFormat<u64> { flat: u64, uneven: u64, full: u64 }
    Census { map: FormatMap, owners: Option<Owners>, free: Option<Vec<u64>> }
    Counters { flat: u64, uneven: u64, full: u64, peak_uneven: u64, peak_full: u64, peak_bytes: u64,
        reads: u64, updates: u64, rejected: u64, uv_updates: u64, resets: u64, rekeys: u64,
        stealth_resets: u64 }
    EngineCounters { accesses: u64, fills: u64, user_fills: u64, write_backs: u64,
        stealth_resets: u64, violations: u64, reencrypted_lines: u64, unseen_writes: u64,
        freed_word_loads: u64, version_hits: u64, version_misses: u64, mac_hits: u64,
        mac_misses: u64, held: u64, held_peak: u64, held_longest_us: u64 }
    FormatMap { frames_per_cell: u64, cells: ByFormat<Vec<u64>> }
    Injected { address: u64, used: bool }
    Injection { attack: Attack, seed: u64, marker: Option<Vec<u8>> }
    Measured { index: u8, kind: String, value: String }
    Owners { kernel: ByFormat, user: ByFormat, free: ByFormat }
    Report { engine: EngineCounters, device: Counters, tiers: Tiers, key_refreshes: u64,
        injected: Option<Injected>, census: Option<Census>, verification: Option<Verification> }
    TierFigures { address: u64, bytes: u64, fills: u64, write_backs: u64, version_hits: u64,
        version_misses: u64, updates: u64, resets: u64, rekeys: u64, pages: ByFormat,
        pages_in_use: u64 }
    Tiers<u64> { local: u64, pool: u64 }
    Verification { lines: u64, differing_lines: u64, differing_frames: Vec<u64> }
    Figures { report: Report, device: Option<Attestation> }
    BusBytes { ddr: u64, cxl_memory: u64, cxl_toleo: u64 }
    Bytes { data: u64, mac: u64, stealth: u64, tree: u64, dummy: u64 }
    Config { command: Option<Vec<String>>, mode: Option<String>, memory: Option<u64>,
        start: Option<String>, cpus: Option<u64>, driver: Option<String>, append: Option<String>,
        trace: Option<String>, format: Option<String>, llc: Option<u64>, pool: u64,
        pool_as: Option<String>, swap: u64, dynamic: Option<u64>, reset_log2: Option<ResetChance>,
        seed: Option<u64>, inject: Option<String>, inject_tier: Option<Tier> }
    Cost { bytes: Bytes, bus_bytes: BusBytes, bytes_per_instruction: Option<f64>,
        read_latency_ns: Latency, read_latency_percentiles_ns: Option<Percentiles>,
        load: Option<Load>, slowdown: Option<f64> }
    Counts { instructions: Option<u64>, fills: u64, write_backs: u64, mac_fill_misses: u64,
        mac_misses: u64, mac_write_backs: u64, version_misses: ByFormat, resets: u64,
        reencryptions: u64, tree_fill_misses: u64, tree_fill_reads: u64, tree_reads: u64,
        tree_writes: u64 }
    Difference { name: String, alone: f64, so_far: f64 }
    Discarded { count: u64, paths: Vec<String> }
    FastForward { marked: bool, seconds: f64 }
    Filled { volume: String, unit: String, capacity: u64 }
    Latency { memory: f64, decryption: f64, integrity: f64, freshness: f64, side_channel: f64,
        total: f64 }
    Load { ddr: f64, cxl_memory: f64, cxl_toleo: f64 }
    Metadata { name: String, entry_bytes: f64, data_bytes: f64, ratio: f64 }
    Model { scope: String, placement: String, parameters: serde_json::Map<String,
        serde_json::Value>, counted: Counts, tiers: Option<Tiers<Counts>>, sampled: Sampled,
        modelled: Schemes, study: Option<Study>, metadata: Vec<Metadata> }
    OutOfMemory { killed: Vec<String>, refused: Vec<String>, kernel: bool }
    PageMap { frames_per_cell: u64, cells: ByFormat<Vec<u64>>, free: Option<Vec<u64>> }
    Peak { uneven: u64, full: u64, dynamic_bytes: u64 }
    Percentiles { p50: f64, p90: f64, p99: f64 }
    Point { setting: f64, added: f64, version_hits: f64 }
    Region { seconds: f64, requests: Requests, engine: EngineCounters, tiers: Tiers,
        pages: ByFormat, dynamic_bytes: u64 }
    Requests { read: u64, update: u64, uv_update: u64, reset: u64, rekey: u64, rejected: u64 }
    Sample { seconds: f64, fills: u64, pages: ByFormat, dynamic_bytes: u64, local: TierSample,
        pool: TierSample }
    Sampled { accesses: u64, of: u64 }
    Schemes { none: Cost, ci: Cost, toleo: Cost, merkle: Cost, invisimem: Cost }
    Seconds { total: f64, command: Option<f64> }
    Stats { schema: u64, outcome: String, exit_code: i64, message: Option<String>,
        label: Option<String>, config: Config, seconds: Seconds, reboots: u32,
        kernel: Option<String>, kernel_report: Option<String>, device: Option<Attestation>,
        unprotected: Vec<Unprotected>, fast_forward: Option<FastForward>,
        discarded: Option<Discarded>, filled: Vec<Filled>, out_of_memory: OutOfMemory,
        injected: Option<Injected>, verify: Option<Verification>, pages: ByFormat, peak: Peak,
        requests: Requests, engine: EngineCounters, tiers: Tiers, region: Option<Region>,
        owners: Option<Owners>, timeline: Vec<Sample>, map: Option<PageMap>, model: Option<Model> }
    Study { paper: Point, artifact: Point, huge_pages: Point, differences: Vec<Difference>,
        caches: Vec<Point>, caches_on_widest_link: Vec<Point>, links: Vec<Point>,
        links_behind_largest_cache: Vec<Point> }
    TierSample { fills: u64, pages_in_use: u64, dynamic_bytes: u64 }
    Unprotected { name: String, bytes: u64 }
}

enums! {
    ReadError { Foreign { 0: String }, Newer { 0: u64 } }
    Attack { Data, Mac, UpperVersion, Swap, Replay, ReplayReset, ReplayFree, ResetLive, LinkFlip,
        LinkRepeat }
    Cause { Mac, MacAtReencryption, Freed }
    Event { Started, Progress { 0: Report }, Marked { 0: Report }, Finished { 0: Report,
        1: Option<Stop> }, Waiting, Attested { 0: Attestation } }
    Order { Start, Finish { verify: bool }, Abandon }
    Step { Fill { 0: toleo_abi::LineAddr }, WriteBack { 0: toleo_abi::LineAddr }, Present {
        0: toleo_abi::Pfn }, Reset { 0: toleo_abi::Pfn }, Rekey { 0: toleo_abi::Pfn }, StealthReset
        { 0: toleo_abi::Pfn }, Instructions { 0: u64 }, Begin, End }
    Stop { Violation { address: u64, cause: Cause }, LinkViolation, DeviceLost { 0: String },
        DeviceFull { held: u64 }, Failed { 0: String } }
    Tier { Local, Pool }
    ResetChance { Log2 { 0: u32 }, Word { 0: String } }
}

traits! {
    Document: Clone, Debug, Default, Deref<Target = Stats>;
    ReadError: std::error::Error;
    Attack: Copy, Debug, Eq, Serialize, DeserializeOwned;
    Attestation: Clone, Debug, Default, Eq, Serialize, DeserializeOwned;
    ByFormat<u64>: Copy, Debug, Default, Eq, Serialize, DeserializeOwned;
    Cause: Copy, Eq, Serialize, DeserializeOwned, std::error::Error;
    Census: Clone, Debug, Eq, Serialize, DeserializeOwned;
    Counters: Copy, Debug, Default, Eq, Serialize, DeserializeOwned;
    EngineCounters: Copy, Debug, Default, Eq, Serialize, DeserializeOwned;
    Event: Debug, Serialize, DeserializeOwned;
    FormatMap: Clone, Debug, Eq, Serialize, DeserializeOwned;
    Injected: Copy, Debug, Default, Eq, Serialize, DeserializeOwned;
    Injection: Clone, Debug, Serialize, DeserializeOwned;
    Measured: Clone, Debug, Default, Eq, Serialize, DeserializeOwned;
    Order: Debug, Serialize, DeserializeOwned;
    Owners: Copy, Debug, Default, Eq, Serialize, DeserializeOwned;
    Report: Clone, Debug, Default, Eq, Serialize, DeserializeOwned;
    Step: Copy, Debug, Eq;
    Stop: Clone, Eq, Serialize, DeserializeOwned, std::error::Error, From<io::Error>;
    Tier: Copy, Debug, Eq, Serialize, DeserializeOwned;
    TierFigures: Copy, Debug, Default, Eq, Serialize, DeserializeOwned;
    Tiers<u64>: Copy, Debug, Default, Eq, Serialize, DeserializeOwned, Index<Tier>, IndexMut<Tier>;
    Verification: Clone, Debug, Default, Eq, Serialize, DeserializeOwned;
    Figures: Default;
    BusBytes: Copy, Debug, Default, Eq, Serialize, DeserializeOwned;
    Bytes: Copy, Debug, Default, Eq, Serialize, DeserializeOwned;
    Config: Clone, Debug, Default, PartialEq, Serialize, DeserializeOwned;
    Cost: Copy, Debug, Default, PartialEq, Serialize, DeserializeOwned;
    Counts: Copy, Debug, Default, Eq, Serialize, DeserializeOwned;
    Difference: Clone, Debug, Default, PartialEq, Serialize, DeserializeOwned;
    Discarded: Clone, Debug, Default, PartialEq, Serialize, DeserializeOwned;
    FastForward: Copy, Debug, Default, PartialEq, Serialize, DeserializeOwned;
    Filled: Clone, Debug, Default, PartialEq, Serialize, DeserializeOwned;
    Latency: Copy, Debug, Default, PartialEq, Serialize, DeserializeOwned;
    Load: Copy, Debug, Default, PartialEq, Serialize, DeserializeOwned;
    Metadata: Clone, Debug, Default, PartialEq, Serialize, DeserializeOwned;
    Model: Clone, Debug, Default, PartialEq, Serialize, DeserializeOwned;
    OutOfMemory: Clone, Debug, Default, PartialEq, Serialize, DeserializeOwned;
    PageMap: Clone, Debug, Default, PartialEq, Serialize, DeserializeOwned;
    Peak: Copy, Debug, Default, PartialEq, Serialize, DeserializeOwned;
    Percentiles: Copy, Debug, Default, PartialEq, Serialize, DeserializeOwned;
    Point: Copy, Debug, Default, PartialEq, Serialize, DeserializeOwned;
    Region: Copy, Debug, Default, PartialEq, Serialize, DeserializeOwned;
    Requests: Copy, Debug, Default, PartialEq, Serialize, DeserializeOwned;
    ResetChance: Clone, Debug, Eq, Serialize, DeserializeOwned, From<Option<u32>>;
    Sample: Copy, Debug, Default, PartialEq, Serialize, DeserializeOwned;
    Sampled: Copy, Debug, Default, PartialEq, Serialize, DeserializeOwned;
    Schemes: Copy, Debug, Default, PartialEq, Serialize, DeserializeOwned;
    Seconds: Copy, Debug, Default, PartialEq, Serialize, DeserializeOwned;
    Stats: Clone, Debug, Default, PartialEq, Serialize, DeserializeOwned;
    Study: Clone, Debug, Default, PartialEq, Serialize, DeserializeOwned;
    TierSample: Copy, Debug, Default, PartialEq, Serialize, DeserializeOwned;
    Unprotected: Clone, Debug, Default, PartialEq, Serialize, DeserializeOwned;
}

const_functions! {
    Attack::is_on_a_line(this: Attack) -> bool;
    ByFormat::get(this: &ByFormat, format: toleo_abi::Format) -> u64;
    ByFormat::dynamic_bytes(this: &ByFormat) -> u64;
    Counters::used_bytes(this: &Counters) -> u64;
    Counters::pages(this: &mut Counters, format: toleo_abi::Format) -> &mut u64;
    Figures::is_in_region(this: &Figures) -> bool;
    Counts::of_both(tiers: &Tiers<Counts>) -> Counts;
    Counts::reads(this: &Counts) -> u64;
}

functions! {
    Document::parse(text: &[u8]) -> Result<Document, ReadError>;
    Document::get(this: &'static Document, keys: &str) -> Option<&'static serde_json::Value>;
    Document::number(this: &Document, keys: &str) -> Option<f64>;
    Attack::name(this: Attack) -> &'static str;
    ByFormat::of(this: &mut ByFormat<u64>, format: toleo_abi::Format) -> &mut u64;
    FormatMap::new(frames: u64, pages: impl Iterator<Item = (toleo_abi::Pfn, toleo_abi::Format)>)
        -> FormatMap;
    Report::add_shard(this: &mut Report, other: &Report);
    Step::to_bytes(this: Step) -> [u8; 8];
    Step::from_bytes(bytes: [u8; 8]) -> Option<Step>;
    Tiers::set_device(this: &mut Tiers, all: &Counters, pool: &Counters);
    Figures::progress(this: &mut Figures, report: Report, seconds: f64);
    Figures::mark(this: &mut Figures, report: Report, seconds: f64);
    Figures::finish(this: &mut Figures, report: Report, seconds: f64);
    Figures::at_end(this: &Figures) -> &Report;
    Figures::to_stats(this: &Figures) -> Stats;
    PageMap::cells(this: &PageMap, format: toleo_abi::Format) -> &[u64];
    Stats::to_json(this: &Stats) -> String;
    to_table(value: &impl Serialize) -> serde_json::Map<String, serde_json::Value>;
}
