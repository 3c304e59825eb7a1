//! The modelled machine. The defaults are the paper's configuration table, except where noted.

use std::num::NonZeroUsize;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use toleo_caches::{MAC_CACHE_PER_CPU, OVERFLOW_BLOCKS, TLB_ENTRIES, WAYS};

/// Declares a table of the TOML file: each key with its type, default and range.
macro_rules! table {
    ($(#[$doc:meta])* $name:ident { $($(#[$key_doc:meta])* $key:ident: $type:ty = $default:expr, $range:expr;)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        pub struct $name {
            $($(#[$key_doc])* pub $key: $type,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($key: $default,)* }
            }
        }

        impl $name {
            fn check(&self, table: &str) -> Result<(), String> {
                $(check(table, stringify!($key), self.$key, $range)?;)*
                Ok(())
            }
        }
    };
}

fn check<T: PartialOrd + std::fmt::Display>(
    table: &str,
    key: &str,
    value: impl Into<Option<T>>,
    range: RangeInclusive<T>,
) -> Result<(), String> {
    let Some(value) = value.into().filter(|value| !range.contains(value)) else { return Ok(()) };
    Err(format!("{table}.{key} is {value}: give {} to {}", range.start(), range.end()))
}

const PAGE: u64 = toleo_abi::PAGE_SIZE as u64;
const RATE: RangeInclusive<f64> = 0.001..=1e6;
const TIME: RangeInclusive<f64> = 0.0..=1e6;
const COUNT: RangeInclusive<f64> = 1.0..=1e6;
const CACHE_BYTES: RangeInclusive<usize> = 1 << 10..=64 << 20;

table! {
    /// The compute node. Every core runs the workload.
    Processor {
        /// The clock.
        ghz: f64 = 2.25, RATE;
        /// Cores that share the buses.
        cores: f64 = 32.0, COUNT;
        /// Instructions in a cycle.
        dispatch_width: f64 = 6.0, COUNT;
        /// Instructions whose misses can overlap.
        reorder_buffer: f64 = 320.0, COUNT;
        /// The most misses that a core has at once. The paper gives none; this is ours.
        outstanding_misses: f64 = 16.0, COUNT;
        /// Cycles for a load that hits the L3, or to find that its line is not there.
        llc_cycles: f64 = 49.0, TIME;
        /// The first level of cache.
        l1_bytes: usize = 32 << 10, CACHE_BYTES;
        /// Cycles for a load that hits it.
        l1_cycles: f64 = 4.0, TIME;
        /// The second level.
        l2_bytes: usize = 1 << 20, CACHE_BYTES;
        /// Cycles for a load that hits that.
        l2_cycles: f64 = 14.0, TIME;
        /// Stores that can wait behind one that misses. This and the next two are ours.
        store_buffer: u64 = 64, 1..=1 << 20;
        /// Lines that the prefetcher has under way for a core, or 0 if there is none.
        prefetch_lines: usize = 32, 0..=1 << 10;
        /// Cycles that are lost after a branch was mispredicted.
        mispredict_cycles: f64 = 15.0, TIME;
    }
}

table! {
    /// Local DRAM.
    Ddr {
        /// Channels.
        channels: f64 = 3.0, COUNT;
        /// Each one's bandwidth.
        gb_per_s: f64 = 25.6, RATE;
        /// A read that finds another row open, on an idle channel: to precharge, to activate and to
        /// read take a third each of what the burst leaves. This is DDR4-3200 at 22-22-22.
        latency_ns: f64 = 43.75, TIME;
        /// What the way from the L3 to the channel and back adds to a read, as a chip's fabric does.
        controller_ns: f64 = 0.0, TIME;
        /// Ranks on a channel, of 16 banks each.
        ranks: usize = 2, 1..=4;
        /// How long a refresh blocks its rank.
        refresh_ns: f64 = 350.0, TIME;
        /// From one refresh of a rank to the next.
        refresh_interval_ns: f64 = 7800.0, 100.0..=1e9;
        /// The channels take this many bytes in turn, or with 0 one row of each of their banks.
        interleave_bytes: u64 = 0, 0..=1 << 30;
    }
}

table! {
    /// The CXL memory pool and its link.
    CxlMemory {
        /// Its bandwidth.
        gb_per_s: f64 = 12.7, RATE;
        /// What it adds to an access.
        latency_ns: f64 = 95.0, TIME;
        /// DDR channels behind the link, like the local ones.
        channels: f64 = 2.0, COUNT;
        /// The share of pages that lie in the pool, unless the run tells where they are. Without
        /// one it is the pool's share of all bandwidth.
        share: Option<f64> = None, 0.0..=1.0;
    }
}

table! {
    /// The device and its link.
    Toleo {
        /// The link's bandwidth.
        gb_per_s: f64 = 3.32, RATE;
        /// What the link adds to a READ.
        latency_ns: f64 = 95.0, TIME;
        /// The device's own memory.
        memory_latency_ns: f64 = 15.0, TIME;
        /// The unit in which entries travel.
        transaction_bytes: u64 = 16, 1..=4096;
    }
}

table! {
    /// The memory-protection engine.
    Engine {
        /// AES's latency.
        aes_cycles: f64 = 40.0, TIME;
        /// The MAC cache.
        mac_cache_bytes_per_cpu: usize = MAC_CACHE_PER_CPU, CACHE_BYTES;
        /// The TLB extension.
        tlb_entries: NonZeroUsize = TLB_ENTRIES, NonZeroUsize::MIN..=const { NonZeroUsize::new(1 << 20).unwrap() };
        /// The memory that one of its entries covers: a multiple of 4096.
        tlb_entry_bytes: u64 = PAGE, PAGE..=1 << 40;
        /// Its ways, or 0 if it is fully associative.
        tlb_ways: usize = 0, 0..=1 << 20;
        /// The overflow buffer, or 0 if there is none and an entry holds any format.
        overflow_blocks: usize = OVERFLOW_BLOCKS, 0..=1 << 20;
        /// Whether metadata is fetched beside the data, as in the paper's simulator, or after it.
        parallel_metadata: bool = true, false..=true;
    }
}

table! {
    /// An SGX-style counter tree, at the sizes in the paper's text.
    Merkle {
        /// Counters in a block of 64 bytes.
        arity: u64 = 8, 2..=512;
        /// The memory under the tree.
        protected_bytes: u64 = 28 << 40, 1 << 20..=1 << 56;
        /// The top level, which is on the chip.
        root_bytes: u64 = 3 << 10, 64..=1 << 30;
        /// The metadata cache.
        cache_bytes_per_cpu: usize = 32 << 10, CACHE_BYTES;
    }
}

table! {
    /// InvisiMem's smart memory, on the same buses.
    Invisimem {
        /// Its HMC's latency, taken to be that of Toleo's.
        memory_latency_ns: f64 = 15.0, TIME;
        /// The MAC in a packet.
        mac_bytes: u64 = 8, 0..=64;
    }
}

table! {
    /// What the guest's clock charges for the emulator's devices.
    Io {
        /// A request to the host's files or to a disk.
        request_ns: f64 = 20_000.0, 0.0..=1e9;
        /// An access to a device's register.
        register_ns: f64 = 250.0, TIME;
    }
}

table! {
    /// How much of a run is simulated.
    Sampling {
        /// The most fills and write-backs. Of a longer run, at least half as many are.
        accesses: u64 = 1 << 17, 1 << 12..=1 << 24;
    }
}

impl Processor {
    /// The nanoseconds that instructions take when no miss holds them up. `cycles` is what a
    /// pipeline has found for them, or zero.
    #[doc(hidden)]
    #[inline]
    pub fn time_of(&self, instructions: f64, cycles: f64) -> f64 {
        (instructions / self.dispatch_width).max(cycles) / self.ghz
    }
}

impl Ddr {
    /// A line takes four clocks.
    pub(crate) fn clock_ns(&self) -> f64 {
        toleo_abi::LINE_SIZE as f64 / 4.0 / self.gb_per_s
    }

    #[doc(hidden)]
    #[expect(clippy::cast_sign_loss, reason = "no time is negative")]
    pub fn refresh_clocks(&self) -> u64 {
        ((self.refresh_interval_ns / self.clock_ns()) as u64).max(1)
    }

    fn check_shape(&self) -> Result<(), String> {
        let Self { refresh_ns, refresh_interval_ns, interleave_bytes, .. } = *self;
        if 2.0 * refresh_ns > refresh_interval_ns {
            return Err(format!(
                "ddr.refresh_ns is {refresh_ns}, which leaves a rank no time to work: give at most \
                 half of ddr.refresh_interval_ns, which is {refresh_interval_ns}"
            ));
        }
        if interleave_bytes % toleo_abi::LINE_SIZE as u64 != 0 {
            return Err(format!(
                "ddr.interleave_bytes is {interleave_bytes}: give a multiple of 64"
            ));
        }
        Ok(())
    }
}

impl Engine {
    fn check_shape(&self) -> Result<(), String> {
        let Self { tlb_entries, tlb_entry_bytes, tlb_ways, overflow_blocks, .. } = *self;
        if tlb_entry_bytes % PAGE != 0 {
            return Err(format!(
                "engine.tlb_entry_bytes is {tlb_entry_bytes}: give a multiple of {PAGE}"
            ));
        }
        if tlb_ways > 0 && tlb_entries.get() % tlb_ways != 0 {
            return Err(format!(
                "engine.tlb_ways is {tlb_ways}: give 0, or a divisor of the {tlb_entries} entries"
            ));
        }
        if (1..WAYS).contains(&overflow_blocks) {
            return Err(format!(
                "engine.overflow_blocks is {overflow_blocks}: give 0, or {WAYS} to 1048576"
            ));
        }
        Ok(())
    }
}

/// Everything that a TOML file can change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[expect(missing_docs, reason = "each field is the table of its name")]
pub struct Parameters {
    pub processor: Processor,
    pub ddr: Ddr,
    pub cxl_memory: CxlMemory,
    pub toleo: Toleo,
    pub engine: Engine,
    pub merkle: Merkle,
    pub invisimem: Invisimem,
    pub io: Io,
    pub sampling: Sampling,
}

impl Parameters {
    /// Names the first value that is out of range.
    pub fn check(&self) -> Result<(), String> {
        self.processor.check("processor")?;
        self.ddr.check("ddr")?;
        self.ddr.check_shape()?;
        self.cxl_memory.check("cxl_memory")?;
        self.toleo.check("toleo")?;
        self.engine.check("engine")?;
        self.engine.check_shape()?;
        self.merkle.check("merkle")?;
        self.invisimem.check("invisimem")?;
        self.io.check("io")?;
        self.sampling.check("sampling")
    }

    /// The share of pages in the CXL memory pool, for a run that does not tell where they are.
    pub fn pool_share(&self) -> f64 {
        let Self { ddr, cxl_memory, .. } = self;
        let by_bandwidth =
            cxl_memory.gb_per_s / (cxl_memory.gb_per_s + ddr.channels * ddr.gb_per_s);
        cxl_memory.share.unwrap_or(by_bandwidth)
    }
}
