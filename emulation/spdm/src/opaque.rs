//! The key exchange's opaque data, in which the ends agree on a version of secured messages.

use crate::wire::{Malformed, Reader, counted, require};

/// 1.2, 1.1 and 1.0, whose records are alike.
const VERSIONS: [u8; 3] = [0x12, 0x11, 0x10];
const DMTF: u8 = 0;
const SELECTION: [u8; 2] = [1, 0];
const OFFER: [u8; 2] = [1, 1];

/// A table with one element, which is DMTF's.
fn table(kind: [u8; 2], content: &[u8]) -> Vec<u8> {
    let mut table = [&[1, 0, 0, 0, DMTF, 0], &counted(&[&kind, content].concat())[..]].concat();
    table.resize(table.len().next_multiple_of(4), 0);
    table
}

/// The content of a table's element of this kind.
fn find(table: &[u8], kind: [u8; 2]) -> Result<&[u8], Malformed> {
    let mut fields = Reader::new(table);
    for _ in 0..fields.array::<4>()?[0] {
        let [registry, vendor_length] = fields.array()?;
        fields.bytes(vendor_length.into())?;
        let element = fields.counted()?;
        fields.bytes(fields.so_far().len().wrapping_neg() % 4)?;
        if let Some(content) = element.strip_prefix(&kind).filter(|_| registry == DMTF) {
            return Ok(content);
        }
    }
    Err(Malformed)
}

pub(crate) fn offer() -> Vec<u8> {
    let versions = VERSIONS.map(|version| [0, version]);
    table(OFFER, &[&[VERSIONS.len() as u8], versions.as_flattened()].concat())
}

/// The answer to an offer. A requester that makes none gets none.
pub(crate) fn select(offer: &[u8]) -> Result<Vec<u8>, Malformed> {
    if offer.is_empty() {
        return Ok(Vec::new());
    }
    let mut fields = Reader::new(find(offer, OFFER)?);
    let count = usize::from(fields.u8()?);
    let offered = fields.bytes(2 * count)?;
    let common = VERSIONS.into_iter().find(|&ours| offered.chunks(2).any(|it| it[1] == ours));
    Ok(table(SELECTION, &[0, common.ok_or(Malformed)?]))
}

pub(crate) fn check_selection(table: &[u8]) -> Result<(), Malformed> {
    require(matches!(find(table, SELECTION)?, [_, version] if VERSIONS.contains(version)))
}
