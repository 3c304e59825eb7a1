//! What travels on the link, and its bytes before encryption.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use toleo_abi::{LineAddr, Pfn};
use toleo_trip::{Counters, Grant, PageVersions, StealthVersion};

/// The most requests in one batch. A run of UPDATEs counts as one for each line.
pub const MAX_BATCH: usize = 4096;

const OPCODE_SHIFT: u32 = 56;

/// From the engine to the device. Each takes eight bytes, and a run of UPDATEs sixteen.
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
    /// An UPDATE for each line of a page that is in a mask, lowest first. It is answered by the one
    /// reply that all of them get, or else by [`Reply::Grants`].
    #[doc(hidden)]
    Updates(Pfn, u64),
}

impl Request {
    /// The page whose entry the request needs.
    #[inline]
    pub const fn page(self) -> Option<Pfn> {
        match self {
            Self::Update(line) => Some(line.pfn()),
            Self::Read(pfn) | Self::Reset(pfn) | Self::Rekey(pfn) | Self::Updates(pfn, _) => {
                Some(pfn)
            }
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
            Self::Updates(pfn, _) => (12, pfn.0),
        };
        // An operand that does not fit must stay out of range, not wrap into it.
        opcode << OPCODE_SHIFT | operand.min((1 << OPCODE_SHIFT) - 1)
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        let word = take_word(input)?;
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
            12 => Self::Updates(Pfn(operand), take_word(input).filter(|&lines| lines != 0)?),
            _ => return None,
        })
    }

    /// Appends a batch's bytes.
    pub fn encode(batch: &[Self], out: &mut Vec<u8>) {
        for request in batch {
            out.extend_from_slice(&request.to_word().to_le_bytes());
            if let Self::Updates(_, lines) = request {
                out.extend_from_slice(&lines.to_le_bytes());
            }
        }
    }

    /// Replaces `batch` with the one in `bytes`. `None` if they are malformed.
    pub fn decode(mut bytes: &[u8], batch: &mut Vec<Self>) -> Option<()> {
        batch.clear();
        let mut count = 0;
        while !bytes.is_empty() {
            let request = Self::take(&mut bytes)?;
            count += if let Self::Updates(_, lines) = request { lines.count_ones() } else { 1 };
            batch.push(request);
        }
        (count as usize <= MAX_BATCH).then_some(())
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
    /// For each line of a run, its grant, or `None` if it is rejected.
    #[doc(hidden)]
    Grants(Vec<Option<Grant>>),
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
            Self::Grants(grants) => {
                out.extend([8, grants.len() as u8]);
                grants.iter().for_each(|it| it.map_or(Self::Rejected, Self::Granted).encode(out));
            }
        }
    }

    fn decode(input: &mut &[u8]) -> Option<Self> {
        Some(match take_byte(input)? {
            0 => Self::Done,
            1 => Self::Rejected,
            2 => Self::Versions(PageVersions::decode(input)?),
            3 => Self::Granted(Grant::Next(take_version(input)?)),
            4 => Self::Granted(Grant::Reset(take_version(input)?)),
            5 => Self::Notice(take(input)?),
            6 => Self::Counters(take(input)?),
            7 => Self::Lost,
            8 => Self::Grants(take_grants(input)?),
            _ => return None,
        })
    }
}

fn take_grants(input: &mut &[u8]) -> Option<Vec<Option<Grant>>> {
    let take_grant = |input: &mut &[u8]| match take_byte(input)? {
        1 => Some(None),
        3 => Some(Some(Grant::Next(take_version(input)?))),
        4 => Some(Some(Grant::Reset(take_version(input)?))),
        _ => None,
    };
    (0..take_byte(input)?).map(|_| take_grant(input)).collect()
}

fn take_byte(input: &mut &[u8]) -> Option<u8> {
    let (&byte, rest) = input.split_first()?;
    *input = rest;
    Some(byte)
}

fn take_word(input: &mut &[u8]) -> Option<u64> {
    let (word, rest) = input.split_first_chunk()?;
    *input = rest;
    Some(u64::from_le_bytes(*word))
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
