use std::fmt::Debug;
use std::fs::File;
use std::io;
use std::io::Write;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use toleo_engine::*;

constants! {
    caches::TLB_ENTRIES: NonZeroUsize;
    caches::OVERFLOW_BLOCKS: usize;
    caches::MAC_CACHE_PER_CPU: usize;
    caches::WAYS: usize;
    DramLayout::MAGIC: [u8; 8];
    Attack::NAMES: [(&str, Attack); 10];
    LLC_SET_SIZE: u64;
    LOW_RAM_LIMIT: u64;
}

aliases! {
    Mac = u64;
    Line = [u8; 64];
}

structs! {
    caches::Touched { hit: bool, written_back: Option<u64> }
    caches::Tags {}
    caches::MacCache {}
    caches::VersionCache {}
    control::Setup { geometry: Geometry, ram: PathBuf, watch: bool, journal: Option<PathBuf>,
        protection: Option<control::ProtectionSetup> }
    control::ProtectionSetup { dram: Option<PathBuf>, device: Option<(PathBuf,
        toleo_link::PublicKey)>, injection: Option<Injection> }
    ByFormat<u64> { flat: u64, uneven: u64, full: u64 }
    Census { map: FormatMap, owners: Option<Owners> }
    FormatMap { frames_per_cell: u64, cells: ByFormat<Vec<u64>> }
    Owners { kernel: ByFormat, user: ByFormat, free: ByFormat }
    Cipher {}
    Nonce { 0: toleo_abi::LineAddr, 1: UpperVersion, 2: toleo_trip::StealthVersion }
    UpperVersion {}
    Dram {}
    DramLayout { 0: MemoryMap }
    Engine {}
    Geometry { memory: u64, cpus: usize, llc: u64 }
    Injected { address: u64, used: bool }
    Injection { attack: Attack, seed: u64, marker: Option<Vec<u8>> }
    Cpu {}
    Place { way: u32, line: u32 }
    NoVersions {}
    GuestRam {}
    MemoryMap {}
    EngineCounters { accesses: u64, fills: u64, user_fills: u64, write_backs: u64,
        stealth_resets: u64, violations: u64, reencrypted_lines: u64, unseen_writes: u64,
        freed_word_loads: u64, version_hits: u64, version_misses: u64, mac_hits: u64,
        mac_misses: u64, held: u64, held_peak: u64, held_longest_us: u64 }
    Report { engine: EngineCounters, device: toleo_trip::Counters, injected: Option<Injected>,
        census: Option<Census>, verification: Option<Verification> }
    Verification { lines: u64, differing_lines: u64, differing_frames: Vec<u64> }
}

enums! {
    control::Order { Start, Finish { verify: bool }, Abandon }
    control::Event { Started, Progress { 0: Report }, Marked { 0: Report }, Finished { 0: Report,
        1: Option<Stop> } }
    Access { Load, KernelWord, Store }
    Attack { Data, Mac, UpperVersion, Swap, Replay, ReplayReset, ReplayFree, ResetLive, LinkFlip,
        LinkRepeat }
    Step { Fill { 0: toleo_abi::LineAddr }, WriteBack { 0: toleo_abi::LineAddr }, Present {
        0: toleo_abi::Pfn }, Reset { 0: toleo_abi::Pfn }, Rekey { 0: toleo_abi::Pfn }, StealthReset
        { 0: toleo_abi::Pfn }, Instructions { 0: u64 }, Begin, End }
    Cause { Mac, MacAtReencryption, Freed }
    Stop { Violation { address: u64, cause: Cause }, LinkViolation, DeviceLost { 0: String },
        DeviceFull { held: u64 }, Failed { 0: String } }
}

traits! {
    control::Setup: Debug, Serialize, DeserializeOwned;
    control::ProtectionSetup: Debug, Serialize, DeserializeOwned;
    control::Order: Debug, Serialize, DeserializeOwned;
    control::Event: Debug, Serialize, DeserializeOwned;
    ByFormat<u64>: Copy, Debug, Default, Eq, Serialize, DeserializeOwned;
    Census: Clone, Debug, Eq, Serialize, DeserializeOwned;
    FormatMap: Clone, Debug, Eq, Serialize, DeserializeOwned;
    Owners: Copy, Debug, Default, Eq, Serialize, DeserializeOwned;
    Nonce: Copy;
    UpperVersion: Copy, Debug, Default, Ord;
    DramLayout: Copy, Debug;
    Access: Copy, Debug, Eq;
    Geometry: Copy, Debug, Serialize, DeserializeOwned;
    Attack: Copy, Debug, Eq, Serialize, DeserializeOwned;
    Injected: Copy, Debug, Eq, Serialize, DeserializeOwned;
    Injection: Clone, Debug, Serialize, DeserializeOwned;
    Step: Copy, Debug, Eq;
    Cpu: Default;
    Place: Copy, Debug, Eq;
    NoVersions: Default, toleo_link::Exchange;
    MemoryMap: Copy, Debug;
    EngineCounters: Copy, Debug, Default, Eq, Serialize, DeserializeOwned;
    Report: Clone, Debug, Default, Eq, Serialize, DeserializeOwned;
    Verification: Clone, Debug, Default, Eq, Serialize, DeserializeOwned;
    Cause: Copy, Eq, Serialize, DeserializeOwned, std::error::Error;
    Stop: Clone, Eq, Serialize, DeserializeOwned, std::error::Error, From<toleo_link::Error>,
        From<io::Error>;
}

const_functions! {
    UpperVersion::new(bits: u64) -> UpperVersion;
    UpperVersion::get(this: UpperVersion) -> u64;
    DramLayout::file_size(this: DramLayout) -> u64;
    Attack::is_on_a_line(this: Attack) -> bool;
    MemoryMap::new(size: u64) -> MemoryMap;
    MemoryMap::size(this: MemoryMap) -> u64;
}

functions! {
    caches::Tags::new(blocks: usize) -> caches::Tags;
    caches::Tags::touch(this: &mut caches::Tags, index: u64, tag: u64, write: bool)
        -> caches::Touched;
    caches::MacCache::new(bytes: usize) -> caches::MacCache;
    caches::MacCache::touch(this: &mut caches::MacCache, line: toleo_abi::LineAddr, write: bool)
        -> caches::Touched;
    caches::VersionCache::new(tlb_entries: NonZeroUsize, overflow_blocks: usize)
        -> caches::VersionCache;
    caches::VersionCache::look_up(this: &mut caches::VersionCache, line: toleo_abi::LineAddr,
        format: toleo_abi::Format) -> bool;
    caches::VersionCache::reformat(this: &mut caches::VersionCache, pfn: toleo_abi::Pfn,
        format: toleo_abi::Format);
    caches::VersionCache::remove(this: &mut caches::VersionCache, pfn: toleo_abi::Pfn);
    ByFormat::of(this: &mut ByFormat<u64>, format: toleo_abi::Format) -> &mut u64;
    FormatMap::new(frames: u64, pages: impl Iterator<Item = (toleo_abi::Pfn, toleo_abi::Format)>)
        -> FormatMap;
    Cipher::generate() -> Cipher;
    Cipher::seal(this: &Cipher, nonces: &[Nonce], lines: &mut [Line], macs: &mut Vec<Mac>);
    Dram::new(file: File, layout: DramLayout) -> io::Result<Dram>;
    Dram::private(layout: DramLayout) -> io::Result<Dram>;
    DramLayout::header(this: DramLayout) -> Vec<u8>;
    DramLayout::of_file(file: &File) -> io::Result<DramLayout>;
    DramLayout::read_upper_version(this: DramLayout, file: &File, pfn: toleo_abi::Pfn)
        -> io::Result<u64>;
    DramLayout::ciphertext(this: DramLayout, line: toleo_abi::LineAddr) -> usize;
    DramLayout::mac_block(this: DramLayout, line: toleo_abi::LineAddr) -> usize;
    DramLayout::mac(this: DramLayout, line: toleo_abi::LineAddr) -> usize;
    DramLayout::upper_version(this: DramLayout, line: toleo_abi::LineAddr) -> usize;
    Engine::is_doorbell(this: &Engine, address: u64) -> bool;
    Engine::ring(this: &Engine, value: u64) -> Result<(), Stop>;
    Engine::attend(this: &Engine) -> Result<(), Stop>;
    Engine::report(this: &Engine) -> Report;
    Engine::count_instructions(this: &Engine, total: u64);
    Engine::mark(this: &Engine, begin: bool) -> Result<Option<Report>, Stop>;
    Engine::conclude(this: &Engine) -> Result<Option<Report>, Stop>;
    Engine::last_report(this: &Engine) -> Report;
    Engine::unprotected(geometry: Geometry) -> Engine;
    Engine::new(geometry: Geometry, ram: GuestRam, dram: Dram,
        device: Box<dyn toleo_link::Exchange>) -> Engine;
    Engine::inject(this: &Engine, injection: Injection);
    Engine::keep_journal(this: &Engine, sink: Box<dyn Write + Send>);
    Engine::reached_by_program(this: &Engine, address: u64);
    Engine::sees_ram(this: &Engine) -> bool;
    Engine::start(this: &Engine) -> Result<(), Stop>;
    Engine::touch(this: &Engine, cpu: &Cpu, place: Place, store: bool) -> bool;
    Engine::access(this: &Engine, cpu: &Cpu, address: u64, access: Access, hint: Option<Place>)
        -> Result<Option<Place>, Stop>;
    Engine::miss(this: &Engine, cpu: &Cpu, address: u64, access: Access) -> Result<Option<Place>,
        Stop>;
    Engine::tick(this: &Engine, elapsed: Duration) -> Result<(), Stop>;
    Engine::flush(this: &Engine) -> Result<(), Stop>;
    Engine::verify(this: &Engine) -> Result<Option<Verification>, Stop>;
    Attack::name(this: Attack) -> &'static str;
    Step::from_bytes(bytes: [u8; 8]) -> Option<Step>;
    Cpu::clock(this: &Cpu) -> u64;
    GuestRam::new(file: File, map: MemoryMap) -> io::Result<GuestRam>;
    MemoryMap::offset(this: MemoryMap, address: u64) -> Option<u64>;
}
