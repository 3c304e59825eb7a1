//! What travels on the link, and its bytes before encryption.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use toleo_abi::{LineAddr, Pfn};
use toleo_trip::{Counters, Grant, PageVersions, StealthVersion};

/// The most requests in one batch.
pub const MAX_BATCH: usize = 4096;

const OPCODE_SHIFT: u32 = 56;

/// From the engine to the device. Each takes eight bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Request {
    /// READ, answered by [`Reply::Versions`].
    Read(Pfn),
    /// UPDATE, answered by [`Reply::Granted`] or [`Reply::Rejected`].
    Update(LineAddr),
    /// The OS's UV_UPDATE, which the device only counts.
    UvUpdate(Pfn),
    /// RESET.
    Reset(Pfn),
    /// REKEY, answered by [`Reply::Granted`] with a reset.
    Rekey(Pfn),
    /// Asks for a [`Reply::Notice`].
    Poll,
    /// Says that the notice with this ticket has taken effect.
    Acknowledge(u64),
    /// Asks for [`Reply::Counters`].
    Counters,
    /// Says where the host's pool starts. Only a host that has one sends this, before all else.
    Pool(Pfn),
    /// Asks for [`Reply::Counters`] with the pool's part of them.
    PoolCounters,
    /// Follows [`Self::Pool`] if that pool is the device's shared one.
    SharePool,
}

impl Request {
    /// The page whose entry the request needs.
    #[inline]
    pub const fn page(self) -> Option<Pfn> {
        match self {
            Self::Update(line) => Some(line.pfn()),
            Self::Read(pfn) | Self::Reset(pfn) | Self::Rekey(pfn) => Some(pfn),
            _ => None,
        }
    }

    fn to_word(self) -> u64 {
        let (opcode, operand): (u64, u64) = match self {
            Self::Read(pfn) => (1, pfn.0),
            Self::Update(line) => (2, line.0),
            Self::UvUpdate(pfn) => (3, pfn.0),
            Self::Reset(pfn) => (4, pfn.0),
            Self::Rekey(pfn) => (5, pfn.0),
            Self::Poll => (6, 0),
            Self::Acknowledge(ticket) => (7, ticket),
            Self::Counters => (8, 0),
            Self::Pool(first) => (9, first.0),
            Self::PoolCounters => (10, 0),
            Self::SharePool => (11, 0),
        };
        // An operand that does not fit must stay out of range, not wrap into it.
        opcode << OPCODE_SHIFT | operand.min((1 << OPCODE_SHIFT) - 1)
    }

    fn from_word(word: u64) -> Option<Self> {
        let operand = word & ((1 << OPCODE_SHIFT) - 1);
        Some(match word >> OPCODE_SHIFT {
            1 => Self::Read(Pfn(operand)),
            2 => Self::Update(LineAddr(operand)),
            3 => Self::UvUpdate(Pfn(operand)),
            4 => Self::Reset(Pfn(operand)),
            5 => Self::Rekey(Pfn(operand)),
            6 => Self::Poll,
            7 => Self::Acknowledge(operand),
            8 => Self::Counters,
            9 => Self::Pool(Pfn(operand)),
            10 => Self::PoolCounters,
            11 => Self::SharePool,
            _ => return None,
        })
    }

    /// Appends a batch's bytes.
    pub fn encode(batch: &[Self], out: &mut Vec<u8>) {
        out.extend(batch.iter().flat_map(|request| request.to_word().to_le_bytes()));
    }

    /// Replaces `batch` with the one in `bytes`. `None` if they are malformed.
    pub fn decode(mut bytes: &[u8], batch: &mut Vec<Self>) -> Option<()> {
        batch.clear();
        while let Some((word, rest)) = bytes.split_first_chunk() {
            batch.push(Self::from_word(u64::from_le_bytes(*word))?);
            bytes = rest;
        }
        (bytes.is_empty() && batch.len() <= MAX_BATCH).then_some(())
    }
}

/// What the guest did to the device's trapped registers that the engine must act on.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Notice {
    /// To send back in [`Request::Acknowledge`].
    pub ticket: u64,
    /// The doorbell's guest-physical address, while its BAR is enabled.
    pub doorbell: Option<u64>,
    /// Doorbell values that came by the trapped registers, oldest first.
    pub downgrades: Vec<u64>,
    /// Frames whose entries the device has lost since the last notice.
    pub lost: Vec<u64>,
    /// The blocks of the shared pool that the host may use from now on, if those have changed.
    pub blocks: Option<Vec<u16>>,
}

/// From the device to the engine.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reply {
    /// The request had nothing to return.
    Done,
    /// The dynamic area is full, and nothing changed.
    Rejected,
    /// A page's versions.
    Versions(PageVersions),
    /// A line's new version, or its page's new base.
    Granted(Grant),
    /// See [`Notice`].
    Notice(Notice),
    /// The host's counters.
    Counters(Box<Counters>),
    /// The device has lost the page's entry, and serves nothing but a RESET for it.
    Lost,
}

impl Reply {
    fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Done => out.push(0),
            Self::Rejected => out.push(1),
            Self::Versions(versions) => {
                out.push(2);
                versions.encode(out);
            }
            Self::Granted(Grant::Next(version)) => put_version(3, *version, out),
            Self::Granted(Grant::Reset(base)) => put_version(4, *base, out),
            Self::Notice(notice) => put(5, notice, out),
            Self::Counters(counters) => put(6, counters, out),
            Self::Lost => out.push(7),
        }
    }

    fn decode(input: &mut &[u8]) -> Option<Self> {
        let (&tag, rest) = input.split_first()?;
        *input = rest;
        Some(match tag {
            0 => Self::Done,
            1 => Self::Rejected,
            2 => Self::Versions(PageVersions::decode(input)?),
            3 => Self::Granted(Grant::Next(take_version(input)?)),
            4 => Self::Granted(Grant::Reset(take_version(input)?)),
            5 => Self::Notice(take(input)?),
            6 => Self::Counters(take(input)?),
            7 => Self::Lost,
            _ => return None,
        })
    }
}

fn put_version(tag: u8, version: StealthVersion, out: &mut Vec<u8>) {
    let [a, b, c, d] = version.expose().to_le_bytes();
    out.extend_from_slice(&[tag, a, b, c, d]);
}

fn take_version(input: &mut &[u8]) -> Option<StealthVersion> {
    let (bytes, rest) = input.split_first_chunk()?;
    *input = rest;
    Some(StealthVersion::new(u32::from_le_bytes(*bytes)))
}

fn put(tag: u8, value: &impl Serialize, out: &mut Vec<u8>) {
    out.push(tag);
    postcard::to_io(value, out).expect("integers serialise, and a Vec takes any bytes");
}

fn take<T: DeserializeOwned>(input: &mut &[u8]) -> Option<T> {
    let (value, rest) = postcard::take_from_bytes(input).ok()?;
    *input = rest;
    Some(value)
}

/// The device's answer to a batch.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Answer {
    /// Bytes of the dynamic area that the host can still take.
    pub room: u64,
    /// One for each request, in order.
    pub replies: Vec<Reply>,
}

impl Answer {
    /// Appends the answer's bytes.
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.room.to_le_bytes());
        for reply in &self.replies {
            reply.encode(out);
        }
    }

    /// Replaces the answer with the one in `bytes`. `None` if they are malformed.
    pub fn decode(&mut self, bytes: &[u8]) -> Option<()> {
        let (room, mut rest) = bytes.split_first_chunk()?;
        self.room = u64::from_le_bytes(*room);
        self.replies.clear();
        while !rest.is_empty() {
            self.replies.push(Reply::decode(&mut rest)?);
        }
        Some(())
    }
}
