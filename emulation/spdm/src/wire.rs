//! SPDM's numbers (DSP0274 1.2, section 10), and the reading of a message's fields.

use std::fmt;

/// The only version that is offered, and the one that GET_VERSION and VERSION have.
pub(crate) const V1_2: u8 = 0x12;
pub(crate) const V1_0: u8 = 0x10;
/// Bytes in the longest SPDM message.
pub const MAX_MESSAGE: usize = 4096;
/// The least that a peer must be able to take.
pub(crate) const MIN_TRANSFER: usize = 42;
pub(crate) const NONCE_SIZE: usize = 32;
/// In place of a measurement's index, or as the kind of their summary.
pub(crate) const ALL_MEASUREMENTS: u8 = 0xff;

/// Requests. A response has its request's code without the top bit.
pub(crate) mod code {
    pub(crate) const GET_DIGESTS: u8 = 0x81;
    pub(crate) const GET_CERTIFICATE: u8 = 0x82;
    pub(crate) const CHALLENGE: u8 = 0x83;
    pub(crate) const GET_VERSION: u8 = 0x84;
    pub(crate) const GET_MEASUREMENTS: u8 = 0xe0;
    pub(crate) const GET_CAPABILITIES: u8 = 0xe1;
    pub(crate) const NEGOTIATE_ALGORITHMS: u8 = 0xe3;
    pub(crate) const KEY_EXCHANGE: u8 = 0xe4;
    pub(crate) const FINISH: u8 = 0xe5;
    pub(crate) const HEARTBEAT: u8 = 0xe8;
    pub(crate) const KEY_UPDATE: u8 = 0xe9;
    pub(crate) const END_SESSION: u8 = 0xec;
    pub(crate) const VENDOR_DEFINED: u8 = 0xfe;
    pub(crate) const ERROR: u8 = 0x7f;
}

/// The flags of GET_CAPABILITIES and CAPABILITIES.
pub(crate) mod capability {
    pub(crate) const CERT: u32 = 1 << 1;
    pub(crate) const CHAL: u32 = 1 << 2;
    pub(crate) const SIGNED_MEASUREMENTS: u32 = 2 << 3;
    pub(crate) const ENCRYPT: u32 = 1 << 6;
    pub(crate) const MAC: u32 = 1 << 7;
    pub(crate) const KEY_EX: u32 = 1 << 9;
    pub(crate) const PSK: u32 = 3 << 10;
    pub(crate) const HBEAT: u32 = 1 << 13;
    pub(crate) const KEY_UPD: u32 = 1 << 14;
    pub(crate) const IN_THE_CLEAR: u32 = 1 << 15;
    pub(crate) const PUB_KEY_ID: u32 = 1 << 16;
    pub(crate) const CHUNK: u32 = 1 << 17;
    /// What a session needs of both ends.
    pub(crate) const SESSIONS: u32 = ENCRYPT | MAC | KEY_EX;
}

/// The suite, as NEGOTIATE_ALGORITHMS and ALGORITHMS name it.
pub(crate) mod algorithm {
    pub(crate) const DMTF_MEASUREMENTS: u8 = 1;
    pub(crate) const OPAQUE_FORMAT_1: u8 = 1 << 1;
    pub(crate) const ECDSA_P384: u32 = 1 << 7;
    pub(crate) const SHA_384: u32 = 1 << 1;
    pub(crate) const MEASURED_BY_SHA_384: u32 = 1 << 2;
    /// The tables' types and our bit in each: P-384, AES-256-GCM, and SPDM's key schedule.
    pub(crate) const TABLES: [(u8, u16); 3] = [(2, 1 << 4), (3, 1 << 1), (5, 1)];
    /// A table has two bytes of bits, and nothing after them.
    pub(crate) const PLAIN_TABLE: u8 = 0x20;
}

/// The operations of KEY_UPDATE.
pub(crate) mod update {
    pub(crate) const REQUEST_KEY: u8 = 1;
    pub(crate) const ALL_KEYS: u8 = 2;
    pub(crate) const VERIFY: u8 = 3;
}

/// The code in an ERROR response.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refusal(pub u8);

macro_rules! refusals {
    ($($name:ident = $code:literal, $text:literal;)*) => {
        impl Refusal {
            $(#[doc = concat!("`", $text, "`.")] pub const $name: Self = Self($code);)*
        }

        impl fmt::Display for Refusal {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self.0 {
                    $($code => f.write_str($text),)*
                    other => write!(f, "error {other:#04x}"),
                }
            }
        }
    };
}

refusals! {
    INVALID = 0x01, "InvalidRequest";
    UNEXPECTED = 0x04, "UnexpectedRequest";
    DECRYPT = 0x06, "DecryptError";
    UNSUPPORTED = 0x07, "UnsupportedRequest";
    SESSION_LIMIT = 0x0a, "SessionLimitExceeded";
    SESSION_REQUIRED = 0x0b, "SessionRequired";
    RESPONSE_TOO_LARGE = 0x0d, "ResponseTooLarge";
    REQUEST_TOO_LARGE = 0x0e, "RequestTooLarge";
    VERSION_MISMATCH = 0x41, "VersionMismatch";
}

/// A message is cut short, is too long, or has a field that it may not have.
#[derive(Debug)]
pub(crate) struct Malformed;

impl From<Malformed> for Refusal {
    fn from(_: Malformed) -> Self {
        Self::INVALID
    }
}

pub(crate) fn require(holds: bool) -> Result<(), Malformed> {
    holds.then_some(()).ok_or(Malformed)
}

/// A request of version 1.2.
pub(crate) fn request(code: u8, parameters: [u8; 2], fields: &[&[u8]]) -> Vec<u8> {
    [&[V1_2, code][..], &parameters, &fields.concat()].concat()
}

/// The response to the request with this code.
pub(crate) fn response(code: u8, parameters: [u8; 2], fields: &[&[u8]]) -> Vec<u8> {
    request(code & 0x7f, parameters, fields)
}

/// Bytes behind their count, in 16 bits.
pub(crate) fn counted(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u16).to_le_bytes(), bytes].concat()
}

/// A message's fields, in turn. Numbers are little-endian.
pub(crate) struct Reader<'a> {
    all: &'a [u8],
    rest: &'a [u8],
}

impl<'a> Reader<'a> {
    pub(crate) fn new(all: &'a [u8]) -> Self {
        Self { all, rest: all }
    }

    /// A message's two parameters, and what follows them.
    pub(crate) fn after_header(message: &'a [u8]) -> Result<([u8; 2], Self), Malformed> {
        let mut fields = Self::new(message);
        fields.array().map(|[_, _, first, second]| ([first, second], fields))
    }

    pub(crate) fn bytes(&mut self, count: usize) -> Result<&'a [u8], Malformed> {
        let (bytes, rest) = self.rest.split_at_checked(count).ok_or(Malformed)?;
        self.rest = rest;
        Ok(bytes)
    }

    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N], Malformed> {
        self.bytes(N)?.try_into().map_err(|_| Malformed)
    }

    pub(crate) fn u8(&mut self) -> Result<u8, Malformed> {
        self.array().map(u8::from_le_bytes)
    }

    pub(crate) fn u16(&mut self) -> Result<u16, Malformed> {
        self.array().map(u16::from_le_bytes)
    }

    pub(crate) fn u32(&mut self) -> Result<u32, Malformed> {
        self.array().map(u32::from_le_bytes)
    }

    /// Bytes behind their count, in 16 bits.
    pub(crate) fn counted(&mut self) -> Result<&'a [u8], Malformed> {
        self.u16().and_then(|count| self.bytes(count.into()))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    /// All that has been read.
    pub(crate) fn so_far(&self) -> &'a [u8] {
        &self.all[..self.all.len() - self.rest.len()]
    }

    /// The whole message. Only DOE's padding may be left, which no transcript has.
    pub(crate) fn end(&self) -> Result<&'a [u8], Malformed> {
        require(self.rest.len() < 4).map(|()| self.so_far())
    }
}
