//! The bytes that each scheme moves.

use toleo_abi::{FLAT_ENTRY_SIZE, Format, LINE_SIZE, PAGE_SIZE};
use toleo_stats::{BusBytes, Bytes, Counts};

use crate::Parameters;

const LINE: u64 = LINE_SIZE as u64;
const PAGE: u64 = PAGE_SIZE as u64;
/// A page's MAC blocks, which also hold its upper version.
const PAGE_MACS: u64 = PAGE / 8;

pub(crate) fn unprotected(counts: &Counts) -> Bytes {
    Bytes { data: (counts.fills + counts.write_backs) * LINE, ..Bytes::default() }
}

pub(crate) fn ci(counts: &Counts) -> Bytes {
    Bytes { mac: (counts.mac_misses + counts.mac_write_backs) * LINE, ..unprotected(counts) }
}

/// A page's entry, in whole transactions.
pub(crate) fn entry_bytes(format: Format, parameters: &Parameters) -> u64 {
    (FLAT_ENTRY_SIZE as u64 + format.dynamic_bytes())
        .next_multiple_of(parameters.toleo.transaction_bytes)
}

/// A re-encryption reads and writes a page and its MACs, and a RESET only its MACs.
pub(crate) fn toleo(counts: &Counts, parameters: &Parameters) -> Bytes {
    let entry = |format| entry_bytes(format, parameters);
    let (ci, reads, downgrades) =
        (ci(counts), counts.version_misses, counts.resets + counts.reencryptions);
    Bytes {
        data: ci.data + 2 * PAGE * counts.reencryptions,
        mac: ci.mac + 2 * PAGE_MACS * downgrades,
        stealth: (reads.flat + counts.write_backs + downgrades) * entry(Format::Flat)
            + reads.uneven * entry(Format::Uneven)
            + reads.full * entry(Format::Full),
        ..ci
    }
}

pub(crate) fn merkle(counts: &Counts) -> Bytes {
    Bytes { tree: (counts.tree_reads + counts.tree_writes) * LINE, ..ci(counts) }
}

/// A request and its response both carry a line, and one of the two is padding.
pub(crate) fn invisimem(counts: &Counts, parameters: &Parameters) -> Bytes {
    let (plain, accesses) = (unprotected(counts), counts.fills + counts.write_backs);
    Bytes { mac: accesses * parameters.invisimem.mac_bytes, dummy: plain.data, ..plain }
}

pub(crate) const fn to_memory(bytes: Bytes) -> u64 {
    bytes.data + bytes.mac + bytes.tree + bytes.dummy
}

#[expect(clippy::cast_sign_loss, reason = "a share of a count is not negative")]
pub(crate) fn by_bus(bytes: Bytes, in_pool: f64) -> BusBytes {
    let cxl_memory = in_pool as u64;
    BusBytes {
        ddr: to_memory(bytes).saturating_sub(cxl_memory),
        cxl_memory,
        cxl_toleo: bytes.stealth,
    }
}
