//! Data objects, as a PCIe DOE mailbox carries them (PCIe 6.0, section 6.30).

/// A vendor, and one of its types of object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Protocol(pub u16, pub u8);

/// Lists the protocols.
pub const DISCOVERY: Protocol = Protocol(1, 0);
/// SPDM in the clear.
pub const SPDM: Protocol = Protocol(1, 1);
/// SPDM in a session.
pub const SECURED_SPDM: Protocol = Protocol(1, 2);
/// CXL's table access, which gives the CDAT.
pub const TABLE_ACCESS: Protocol = Protocol(0x1e98, 2);

/// Bytes before an object's payload.
pub const HEADER_SIZE: usize = 8;
/// Bytes in the longest object that is taken in. A message that is too long for SPDM still fits,
/// so that it gets SPDM's error.
pub const MAX_OBJECT: usize = 16 << 10;

/// An object with this payload, padded to whole words.
pub fn wrap(Protocol(vendor, kind): Protocol, payload: &[u8]) -> Vec<u8> {
    let words = (HEADER_SIZE + payload.len()).div_ceil(4);
    let header = [u32::from(vendor) | u32::from(kind) << 16, words as u32].map(u32::to_le_bytes);
    let mut object = [header.as_flattened(), payload].concat();
    object.resize(4 * words, 0);
    object
}

/// The bytes in the object that starts with this header.
pub fn length(header: [u8; HEADER_SIZE]) -> usize {
    const LIMIT: usize = 1 << 18;
    let words = (u64::from_le_bytes(header) >> 32) as usize % LIMIT;
    4 * if words == 0 { LIMIT } else { words }
}

/// An object's protocol and payload. `None` if it has another length than it says.
pub fn unwrap(object: &[u8]) -> Option<(Protocol, &[u8])> {
    let (header, payload) = object.split_first_chunk()?;
    let protocol = Protocol(u16::from_le_bytes([header[0], header[1]]), header[2]);
    (length(*header) == object.len()).then_some((protocol, payload))
}

/// The answer to a discovery request. Past the end of the list, the vendor is all ones.
pub fn discover(protocols: &[Protocol], request: &[u8]) -> Option<Vec<u8>> {
    let index = usize::from(*request.first()?);
    let Protocol(vendor, kind) = protocols.get(index).copied().unwrap_or(Protocol(0xffff, 0xff));
    let next = if index + 1 < protocols.len() { index as u8 + 1 } else { 0 };
    Some(wrap(DISCOVERY, &[vendor.to_le_bytes(), [kind, next]].concat()))
}
