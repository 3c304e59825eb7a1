use std::fmt::Debug;
use std::io;

use serde::Serialize;
use serde::de::DeserializeOwned;
use toleo_trip::*;

constants! {
    MIN_DYNAMIC_SIZE: u64;
}

structs! {
    Config { dynamic_size: u64, hosts: usize, reset_log2: Option<u32>, seed: Option<u64> }
    Counters { flat: u64, uneven: u64, full: u64, peak_uneven: u64, peak_full: u64, peak_bytes: u64,
        reads: u64, updates: u64, rejected: u64, uv_updates: u64, resets: u64, rekeys: u64,
        stealth_resets: u64 }
    HostId {}
    Store {}
    StealthVersion {}
    PageVersions {}
}

enums! {
    ConfigError { DynamicSize { size: u64, least: u64 }, Hosts { 0: usize }, ResetLog2 { 0: u32 },
        Map { 0: io::Error } }
    Grant { Next { 0: StealthVersion }, Reset { 0: StealthVersion } }
    Refusal { Full, OutOfRange { 0: toleo_abi::Pfn } }
}

traits! {
    Config: Copy, Debug, Default;
    ConfigError: std::error::Error, From<io::Error>;
    Counters: Copy, Debug, Default, Eq, Serialize, DeserializeOwned;
    Grant: Copy, Debug, Eq;
    HostId: Copy, Debug, Eq;
    Refusal: Copy, Eq, std::error::Error;
    StealthVersion: Copy, Eq, Debug;
    PageVersions: Clone, Eq, Debug;
}

const_functions! {
    Counters::used_bytes(this: &Counters) -> u64;
    HostId::index(this: HostId) -> usize;
    Store::config(this: &Store) -> &Config;
    StealthVersion::new(bits: u32) -> StealthVersion;
    StealthVersion::plus(this: StealthVersion, steps: u32) -> StealthVersion;
    StealthVersion::expose(this: StealthVersion) -> u32;
    PageVersions::flat(base: StealthVersion) -> PageVersions;
    PageVersions::format(this: &PageVersions) -> toleo_abi::Format;
}

functions! {
    Config::check(this: &Config) -> Result<(), ConfigError>;
    Store::new(config: Config) -> Result<Store, ConfigError>;
    Store::attach(this: &mut Store) -> Result<Option<HostId>, ConfigError>;
    Store::detach(this: &mut Store, host: HostId);
    Store::counters(this: &Store, host: HostId) -> &Counters;
    Store::hosts(this: &Store) -> impl Iterator<Item = HostId>;
    Store::share(this: &Store) -> u64;
    Store::limit(this: &Store, host: HostId) -> u64;
    Store::prefetch(this: &Store, host: HostId, index: usize, pages: impl Fn(usize)
        -> Option<toleo_abi::Pfn>);
    Store::format(this: &Store, host: HostId, pfn: toleo_abi::Pfn) -> Option<toleo_abi::Format>;
    Store::read(this: &mut Store, host: HostId, pfn: toleo_abi::Pfn) -> Result<PageVersions,
        Refusal>;
    Store::count_read(this: &mut Store, host: HostId, pfn: toleo_abi::Pfn) -> Result<(), Refusal>;
    Store::update(this: &mut Store, host: HostId, line: toleo_abi::LineAddr) -> Result<Grant,
        Refusal>;
    Store::count_uv_update(this: &mut Store, host: HostId, pfn: toleo_abi::Pfn) -> Result<(),
        Refusal>;
    Store::reset(this: &mut Store, host: HostId, pfn: toleo_abi::Pfn) -> Result<(), Refusal>;
    Store::rekey(this: &mut Store, host: HostId, pfn: toleo_abi::Pfn) -> Result<StealthVersion,
        Refusal>;
    Store::upgraded(this: &Store, host: HostId, first: toleo_abi::Pfn) -> impl Iterator<Item
        = toleo_abi::UpgradedPage>;
    PageVersions::get(this: &PageVersions, line: usize) -> StealthVersion;
    PageVersions::leads(this: &PageVersions, line: usize) -> bool;
    PageVersions::increment(this: &mut PageVersions, line: usize) -> StealthVersion;
    PageVersions::encode(this: &PageVersions, out: &mut Vec<u8>);
    PageVersions::decode(input: &mut &[u8]) -> Option<PageVersions>;
}
