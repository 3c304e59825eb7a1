//! The bytes that each scheme moves.

use serde::Serialize;
use toleo_abi::{FLAT_ENTRY_SIZE, Format, LINE_SIZE, PAGE_SIZE};

use crate::{Counts, Parameters};

const LINE: u64 = LINE_SIZE as u64;
const PAGE: u64 = PAGE_SIZE as u64;
/// A page's MAC blocks, which also hold its upper version.
const PAGE_MACS: u64 = PAGE / 8;

/// Payload by its purpose. Headers and addresses are left out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Bytes {
    /// Lines, re-encrypted ones too.
    pub data: u64,
    /// MACs and upper versions.
    pub mac: u64,
    /// Stealth versions.
    pub stealth: u64,
    /// Nodes of the counter tree.
    pub tree: u64,
    /// Padding that makes reads and writes look alike.
    pub dummy: u64,
}

/// The same bytes by their bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct BusBytes {
    /// To local DRAM.
    pub ddr: u64,
    /// To the CXL memory pool.
    pub cxl_memory: u64,
    /// To the device.
    pub cxl_toleo: u64,
}

impl Bytes {
    pub(crate) fn unprotected(counts: &Counts) -> Self {
        Self { data: (counts.fills + counts.write_backs) * LINE, ..Self::default() }
    }

    pub(crate) fn ci(counts: &Counts) -> Self {
        Self {
            mac: (counts.mac_misses + counts.mac_write_backs) * LINE,
            ..Self::unprotected(counts)
        }
    }

    /// A re-encryption reads and writes a page and its MACs, and a RESET only its MACs.
    pub(crate) fn toleo(counts: &Counts, parameters: &Parameters) -> Self {
        let entry = |format: Format| {
            (FLAT_ENTRY_SIZE as u64 + format.dynamic_bytes())
                .next_multiple_of(parameters.toleo.transaction_bytes)
        };
        let (ci, reads, downgrades) =
            (Self::ci(counts), counts.version_misses, counts.resets + counts.reencryptions);
        Self {
            data: ci.data + 2 * PAGE * counts.reencryptions,
            mac: ci.mac + 2 * PAGE_MACS * downgrades,
            stealth: (reads.flat + counts.write_backs + downgrades) * entry(Format::Flat)
                + reads.uneven * entry(Format::Uneven)
                + reads.full * entry(Format::Full),
            ..ci
        }
    }

    pub(crate) fn merkle(counts: &Counts) -> Self {
        Self { tree: (counts.tree_reads + counts.tree_writes) * LINE, ..Self::ci(counts) }
    }

    /// A request and its response both carry a line, and one of the two is padding.
    pub(crate) fn invisimem(counts: &Counts, parameters: &Parameters) -> Self {
        let (plain, accesses) = (Self::unprotected(counts), counts.fills + counts.write_backs);
        Self { mac: accesses * parameters.invisimem.mac_bytes, dummy: plain.data, ..plain }
    }

    pub(crate) const fn to_memory(self) -> u64 {
        self.data + self.mac + self.tree + self.dummy
    }

    #[expect(clippy::cast_sign_loss, reason = "a share of a count is not negative")]
    pub(crate) fn by_bus(self, in_pool: f64) -> BusBytes {
        let cxl_memory = in_pool as u64;
        BusBytes {
            ddr: self.to_memory().saturating_sub(cxl_memory),
            cxl_memory,
            cxl_toleo: self.stealth,
        }
    }
}
