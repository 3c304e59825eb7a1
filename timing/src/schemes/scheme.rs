//! What the machine asks of a scheme. The defaults are those of no protection.

use toleo_caches::MACS_PER_BLOCK;
use toleo_stats::{Bytes, Counts};

use crate::access::{Access, Fill};
use crate::parameters::Parameters;

pub(super) const LINE: u64 = toleo_abi::LINE_SIZE as u64;

/// One use of a bus.
#[derive(Clone, Copy)]
pub enum Request {
    /// A line comes from the tier of the access that it is for.
    Read(u64),
    /// A line goes there.
    Write(u64),
    /// So many bytes cross the link to the device.
    Device(u64),
}

impl Request {
    pub(crate) const fn of_line(line: u64, is_write: bool) -> Self {
        if is_write { Self::Write(line) } else { Self::Read(line) }
    }
}

/// Memory that answers packets, in place of DDR.
#[derive(Clone, Copy)]
pub struct SmartMemory {
    pub(crate) latency_ns: f64,
    /// What an access puts on the bus.
    pub(crate) bytes: u64,
}

/// How many AES latencies a fill pays once all of its parts are in, by their purpose.
#[derive(Clone, Copy, Default)]
pub struct Ciphers {
    pub(crate) decryption: u8,
    pub(crate) freshness: u8,
    pub(crate) side_channel: u8,
}

/// What a fill needs to know that its line is fresh.
pub struct Freshness {
    /// Fills with the same key need the same thing.
    pub(crate) key: u64,
    pub(crate) is_cached: bool,
}

/// MAC blocks, and each further kind of metadata, lie in rows of their own.
pub(super) const fn metadata_line(kind: u64, index: u64) -> u64 {
    ((kind + 1) * 0x0123_4567_89ab).wrapping_add(index) | 1 << 63
}

/// Where a line's MAC lies.
pub(crate) const fn mac_block(line: u64) -> u64 {
    metadata_line(0, line / MACS_PER_BLOCK as u64)
}

/// The fills and write-backs themselves.
pub(super) fn data_bytes(counts: &Counts) -> Bytes {
    Bytes { data: (counts.fills + counts.write_backs) * LINE, ..Bytes::default() }
}

/// Those, and their MAC blocks.
pub(super) fn data_and_mac_bytes(counts: &Counts) -> Bytes {
    Bytes { mac: (counts.mac_misses + counts.mac_write_backs) * LINE, ..data_bytes(counts) }
}

/// A way to protect memory.
pub trait Scheme: Sync {
    /// Its name in the stats, which is also its `--mode`.
    fn name(&self) -> &'static str;

    /// The bytes that it moves for these events.
    fn bytes(&self, counts: &Counts, parameters: &Parameters) -> Bytes;

    /// Whether each line has a MAC in a block of its own, behind the MAC cache.
    fn has_macs(&self) -> bool {
        false
    }

    /// Whether it has a counter tree, behind that tree's cache.
    fn has_tree(&self) -> bool {
        false
    }

    /// The memory that it has in place of DDR.
    fn smart_memory(&self, _: &Parameters) -> Option<SmartMemory> {
        None
    }

    /// What a fill pays when it is whole.
    fn ciphers(&self, _: &Fill) -> Ciphers {
        Ciphers::default()
    }

    /// What the fill of `line` needs. `cache` says which of the version caches the machine has.
    fn freshness(&self, _line: u64, _: &Fill, _cache: usize, _: &Parameters) -> Option<Freshness> {
        None
    }

    /// Adds the requests that fetch it, if it is not cached.
    fn fetch_freshness(&self, _line: u64, _: &Fill, _: &Parameters, _requests: &mut Vec<Request>) {}

    /// Adds the requests that it makes of anything but a fill, besides those for data and MACs.
    fn post(&self, _: &Access, _: &Parameters, _requests: &mut Vec<Request>) {}
}
