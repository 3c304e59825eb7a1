use std::fmt::Debug;
use std::hash::Hash;
use std::ops::Range;

use toleo_engine::*;

constants! {
    MAX_POOL: u64;
    POOL_UNIT: u64;
}

aliases! {
    control::Event = toleo_stats::Event;
    control::Order = toleo_stats::Order;
    caches::Touched = toleo_caches::Touched;
    Attack = toleo_stats::Attack;
    ByFormat<u64> = toleo_stats::ByFormat<u64>;
    Cause = toleo_stats::Cause;
    Census = toleo_stats::Census;
    EngineCounters = toleo_stats::EngineCounters;
    FormatMap = toleo_stats::FormatMap;
    Injected = toleo_stats::Injected;
    Injection = toleo_stats::Injection;
    Owners = toleo_stats::Owners;
    Report = toleo_stats::Report;
    Step = toleo_stats::Step;
    Stop = toleo_stats::Stop;
    Tier = toleo_stats::Tier;
    TierFigures = toleo_stats::TierFigures;
    Tiers<u64> = toleo_stats::Tiers<u64>;
    Verification = toleo_stats::Verification;
}

structs! {
    control::Setup { pool: u64, at_mark: bool }
    control::ProtectionSetup { roots: Vec<Vec<u8>>, aim: Option<toleo_stats::Tier> }
}

enums! {
    Access { ExchangeOfZeros }
    Flush { Evict, Keep }
}

traits! {
    Cipher: Clone;
    Dram: Clone;
    Flush: Copy, Debug, Eq, Hash;
    MemoryMap: Default;
    GuestRam: Clone;
}

const_functions! {
    Engine::map(this: &Engine) -> MemoryMap;
    MemoryMap::with_pool(this: MemoryMap, bytes: u64) -> MemoryMap;
    MemoryMap::pool_size(this: MemoryMap) -> u64;
    MemoryMap::total_size(this: MemoryMap) -> u64;
}

functions! {
    Engine::flush_line(this: &Engine, address: u64, flush: Flush) -> Result<(), toleo_stats::Stop>;
    Engine::flush_all(this: &Engine, flush: Flush) -> Result<(), toleo_stats::Stop>;
    Engine::fence(this: &Engine) -> Result<(), toleo_stats::Stop>;
    Engine::begin_stream(this: &Engine, line: toleo_abi::LineAddr) -> Result<bool,
        toleo_stats::Stop>;
    Engine::end_stream(this: &Engine, line: toleo_abi::LineAddr, is_whole: bool) -> Result<(),
        toleo_stats::Stop>;
    Engine::unprotected_over(geometry: Geometry, map: MemoryMap) -> Engine;
    Engine::shard(this: &mut Engine, geometry: Geometry);
    Engine::inject_in(this: &Engine, injection: toleo_stats::Injection,
        aim: Option<toleo_stats::Tier>);
    Engine::has_started(this: &Engine) -> bool;
    Engine::touch_alone(this: &Engine, cpu: &Cpu, place: Place, store: bool) -> bool;
    Cpu::has_run(this: &Cpu, instructions: u64);
    Cpu::count_access(this: &Cpu);
    MemoryMap::pool(this: MemoryMap) -> Option<Range<u64>>;
    MemoryMap::tier(this: MemoryMap, pfn: toleo_abi::Pfn) -> toleo_stats::Tier;
}
