//! CXL_IDE_KM (CXL 3.1, section 11.4): a host programs the keys of a device's port, in a session.

use crate::secured::SessionId;
use crate::suite::random;
use crate::wire::{Malformed, Reader, Refusal, counted, require};

/// What starts the vendor's message: PCI-SIG's registry, and CXL's two bytes in it.
const CXL: [u8; 5] = [3, 0, 2, 0x98, 0x1e];
const PROTOCOL: u8 = 0;

pub(crate) const QUERY: u8 = 0;
pub(crate) const QUERY_RESP: u8 = 1;
pub(crate) const KEY_PROG: u8 = 2;
pub(crate) const KP_ACK: u8 = 3;
pub(crate) const K_SET_GO: u8 = 4;
const K_SET_STOP: u8 = 5;
pub(crate) const K_GOSTOP_ACK: u8 = 6;

/// The sub-stream of CXL.cachemem, in a message and at the top of an IV.
const CACHEMEM: u8 = 0x80;
/// In KEY_PROG it asks for the default IV, and in K_SET_GO for containment.
pub(crate) const OPTION: u8 = 1 << 3;
const VERSION: u8 = 1;
/// With K_SET_STOP. The port makes no keys or IVs of its own.
const CAPABILITIES: u8 = VERSION | 1 << 6;
/// The registers in that version's CXL IDE capability structure.
const REGISTERS: usize = 8;
/// The low bits of the default IV.
const FIRST_COUNT: u64 = 1;

/// A direction, as the device's port sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// From the host.
    Receive,
    /// To the host.
    Transmit,
}

/// A key for AES-256-GCM, and its first IV. It cannot be printed.
#[derive(Clone)]
pub struct Key {
    /// The key.
    pub bytes: [u8; 32],
    /// The IV's low 64 bits. Its high ones are [`Key::IV_PREFIX`].
    pub counter: u64,
}

/// Turns each 32-bit word round: they travel little-endian, with the highest first.
fn turn_words(bytes: &mut [u8]) {
    bytes.chunks_mut(4).for_each(<[u8]>::reverse);
}

impl Key {
    /// The high 32 bits of every IV.
    pub const IV_PREFIX: [u8; 4] = [CACHEMEM, 0, 0, 0];
    const SIZE: usize = 44;

    /// A new key, with the default IV.
    pub fn generate() -> Self {
        Self { bytes: random(), counter: FIRST_COUNT }
    }

    pub(crate) fn to_wire(&self) -> Vec<u8> {
        let mut wire = [&self.bytes[..], &Self::IV_PREFIX, &self.counter.to_be_bytes()].concat();
        turn_words(&mut wire);
        wire
    }

    /// A port that makes no IVs takes none but the default. spdm-emu spells that one out.
    fn from_wire(wire: &[u8], has_default_iv: bool) -> Result<Self, Malformed> {
        let mut wire: [u8; Self::SIZE] = wire.try_into().map_err(|_| Malformed)?;
        turn_words(&mut wire);
        let mut fields = Reader::new(&wire);
        let (bytes, prefix, counter) = (fields.array()?, fields.array()?, fields.array()?);
        let is_default = (prefix, u64::from_be_bytes(counter)) == (Self::IV_PREFIX, FIRST_COUNT);
        require(has_default_iv || is_default).map(|()| Self { bytes, counter: FIRST_COUNT })
    }
}

/// The fields of the vendor's message that carries an object.
pub(crate) fn wrap(object: &[u8]) -> Vec<u8> {
    [&CXL[..], &counted(&[&[PROTOCOL], object].concat())].concat()
}

/// The object in such a message. `None` if it is another vendor's or another protocol's.
pub(crate) fn unwrap<'a>(fields: &mut Reader<'a>) -> Result<Option<&'a [u8]>, Malformed> {
    let (registry, length) = (fields.bytes(2)?, fields.u8()?);
    let (vendor, payload) = (fields.bytes(length.into())?, fields.counted()?);
    fields.end()?;
    Ok(payload.strip_prefix(&[PROTOCOL]).filter(|_| [registry, &[length], vendor].concat() == CXL))
}

/// An object about one direction of port 0's only stream.
pub(crate) fn about(object: u8, direction: Direction, option: u8) -> Vec<u8> {
    vec![object, 0, 0, 0, 0, CACHEMEM | (direction as u8) << 1 | option, 0]
}

/// Whether a QUERY_RESP is whole, and of the version that we speak.
pub(crate) fn is_description(object: &[u8]) -> bool {
    matches!(object, [QUERY_RESP, _, 0, _, _, _, _, capabilities, registers @ ..]
        if capabilities & 0xf == VERSION && registers.len() >= REGISTERS * size_of::<u32>())
}

/// A device's port. Its keys belong to the session that programmed the first of them.
///
/// Where CXL drops a request in silence, it answers with an ERROR, so that no requester waits.
#[derive(Default)]
pub(crate) struct Port {
    owner: Option<SessionId>,
    /// The sessions that have sent QUERY.
    acquainted: Vec<SessionId>,
    pending: [Option<Key>; 2],
    /// Each with whether it is in containment mode.
    active: [Option<(Key, bool)>; 2],
    is_changed: [bool; 2],
}

impl Port {
    pub(crate) fn answer(&mut self, session: SessionId, object: &[u8]) -> Result<Vec<u8>, Refusal> {
        let (&[kind, _, _, stream, _, flags, port], rest) = match object {
            [QUERY, _, 0] => {
                if !self.acquainted.contains(&session) {
                    self.acquainted.push(session);
                }
                return Ok(self.describe());
            }
            _ => object.split_first_chunk().ok_or(Malformed)?,
        };
        if self.owner.is_some_and(|owner| owner != session) {
            return Err(Refusal::UNEXPECTED);
        }
        let is_ours = (stream, flags & 0xf0, port) == (0, CACHEMEM, 0);
        let (side, option) = (usize::from(flags >> 1 & 1), flags & OPTION != 0);
        let acknowledge = |kind, status| Ok(vec![kind, 0, 0, stream, status, flags, port]);
        match kind {
            KEY_PROG => {
                let has_room =
                    is_ours && self.acquainted.contains(&session) && self.pending[side].is_none();
                let key = Key::from_wire(rest, option).ok();
                let Some(key) = key.filter(|key| has_room && !self.has(key)) else {
                    return acknowledge(KP_ACK, 1);
                };
                (self.owner, self.pending[side]) = (Some(session), Some(key));
                acknowledge(KP_ACK, 0)
            }
            K_SET_GO if is_ours && rest.is_empty() => {
                let keeps_mode = self.active[side].as_ref().is_none_or(|it| it.1 == option);
                let key = self.pending[side].take_if(|_| keeps_mode).ok_or(Refusal::UNEXPECTED)?;
                (self.active[side], self.is_changed[side]) = (Some((key, option)), true);
                acknowledge(K_GOSTOP_ACK, 0)
            }
            K_SET_STOP if is_ours && rest.is_empty() => {
                (self.pending[side], self.active[side], self.is_changed[side]) = (None, None, true);
                acknowledge(K_GOSTOP_ACK, 0)
            }
            _ => Err(Refusal::INVALID),
        }
    }

    /// A key that served twice would repeat its IVs.
    fn has(&self, key: &Key) -> bool {
        let active = self.active.iter().flatten().map(|it| &it.0);
        active.chain(self.pending.iter().flatten()).any(|known| known.bytes == key.bytes)
    }

    /// With the registers of the CXL IDE capability: capability, control, status, errors, and four
    /// delays that only flits need.
    fn describe(&self) -> Vec<u8> {
        const CAPABLE_OF_BOTH_MODES_AND_STOP: u32 = 0b111 | 1 << 22;
        let [receive, transmit] = self.active.each_ref().map(|side| match side {
            Some((_, true)) => 1,
            Some((_, false)) => 2,
            None => 4,
        });
        let registers: [u32; REGISTERS] =
            [CAPABLE_OF_BOTH_MODES_AND_STOP, 0, receive | transmit << 4, 0, 0, 0, 0, 0];
        [
            &[QUERY_RESP, 0, 0, 0, 0, 0, 0, CAPABILITIES],
            registers.map(u32::to_le_bytes).as_flattened(),
        ]
        .concat()
    }

    /// The keys end with their session.
    pub(crate) fn forget(&mut self, session: SessionId) {
        self.acquainted.retain(|&it| it != session);
        if self.owner == Some(session) {
            let acquainted = std::mem::take(&mut self.acquainted);
            *self = Self { acquainted, is_changed: [true; 2], ..Self::default() };
        }
    }

    pub(crate) fn take_change(&mut self, direction: Direction) -> Option<Option<Key>> {
        let side = direction as usize;
        std::mem::take(&mut self.is_changed[side]).then(|| self.active[side].clone().map(|it| it.0))
    }
}
