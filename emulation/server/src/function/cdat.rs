//! The Coherent Device Attribute Table, and CXL's protocol for reading it (CXL 3.1, section 8.1.11).

use toleo_spdm::doe;

/// The paper's figures: 95 ns on the link and 15 ns in the device's DRAM, at 3.32 GB/s.
const LATENCY_NS: u16 = 110;
const MEGABYTES_A_SECOND: u16 = 3320;

const HEADER_SIZE: usize = 16;
const CHECKSUM: usize = 5;
const LAST_HANDLE: u16 = 0xffff;
/// Read Entry, of the CDAT.
const READ_ENTRY: [u8; 2] = [0, 0];

/// The header, and then each structure.
pub(super) struct Cdat(Vec<Vec<u8>>);

/// Each of ours has 24 bytes, and is about the range with handle 0.
fn structure(kind: u8, fields: [u8; 4], numbers: [u64; 2]) -> Vec<u8> {
    [&[kind, 0, 24, 0], &fields, numbers.map(u64::to_le_bytes).as_flattened()].concat()
}

impl Cdat {
    pub(super) fn new(capacity: u64) -> Self {
        const DSMAS: u8 = 0;
        const DSLBIS: u8 = 1;
        const DSEMTS: u8 = 4;
        /// EFI's type for memory that the OS must never use.
        const RESERVED: u8 = 2;
        // By HMAT's types: latency in picoseconds and bandwidth in MB/s, each for reads and writes.
        let figure =
            |kind, unit, value: u16| structure(DSLBIS, [0, 0, kind, 0], [unit, value.into()]);
        let range = [0, capacity & !((256 << 20) - 1)];
        let mut entries = vec![
            vec![0; HEADER_SIZE],
            structure(DSMAS, [0; 4], range),
            figure(1, 1000, LATENCY_NS),
            figure(2, 1000, LATENCY_NS),
            figure(4, 1, MEGABYTES_A_SECOND),
            figure(5, 1, MEGABYTES_A_SECOND),
            structure(DSEMTS, [0, RESERVED, 0, 0], range),
        ];
        let length_and_revision = entries.concat().len() as u64 | 1 << 32;
        entries[0][..8].copy_from_slice(&length_and_revision.to_le_bytes());
        entries[0][CHECKSUM] = entries.concat().into_iter().fold(0, u8::wrapping_sub);
        Self(entries)
    }

    /// The object that answers a request, if that is for an entry of ours.
    pub(super) fn answer(&self, request: &[u8]) -> Option<Vec<u8>> {
        let handle = u16::from_le_bytes(*request.strip_prefix(&READ_ENTRY)?.first_chunk()?);
        let entry = self.0.get(usize::from(handle))?;
        let next = if usize::from(handle) + 1 < self.0.len() { handle + 1 } else { LAST_HANDLE };
        Some(doe::wrap(doe::TABLE_ACCESS, &[&READ_ENTRY[..], &next.to_le_bytes(), entry].concat()))
    }
}
