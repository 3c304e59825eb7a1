//! A copy of one page's stealth versions, as the link carries it and the engine keeps it.

use std::fmt;

use toleo_abi::{FLAT_ENTRY_SIZE, FULL_ENTRY_SIZE, Format, UNEVEN_ENTRY_SIZE};

use crate::StealthVersion;
use crate::flat::FlatEntry;
use crate::packed::{Offsets, Versions};

/// A page's flat entry together with its uneven or full entry. It never prints a version.
#[derive(Clone, PartialEq, Eq)]
pub struct PageVersions {
    /// Its pointer is zero.
    flat: FlatEntry,
    dynamic: Dynamic,
}

/// A full entry is rare and large, so only that is boxed.
#[derive(Clone, PartialEq, Eq)]
enum Dynamic {
    None,
    Uneven([u8; UNEVEN_ENTRY_SIZE]),
    Full(Box<[u8; FULL_ENTRY_SIZE]>),
}

impl Dynamic {
    #[inline]
    fn bytes(&self) -> &[u8] {
        match self {
            Self::None => &[],
            Self::Uneven(offsets) => offsets,
            Self::Full(versions) => &versions[..],
        }
    }

    #[inline]
    fn bytes_mut(&mut self) -> &mut [u8] {
        match self {
            Self::None => &mut [],
            Self::Uneven(offsets) => offsets,
            Self::Full(versions) => &mut versions[..],
        }
    }
}

impl PageVersions {
    /// A flat page whose lines all have the version `base`.
    pub const fn flat(base: StealthVersion) -> Self {
        Self { flat: FlatEntry::fresh(base), dynamic: Dynamic::None }
    }

    /// The page's format.
    #[inline]
    pub const fn format(&self) -> Format {
        self.flat.format
    }

    /// The version of one of the 64 lines.
    #[inline]
    pub fn get(&self, line: usize) -> StealthVersion {
        self.flat.version(self.dynamic.bytes(), line)
    }

    /// Whether a line has the page's leading version, so that its increment may reset the page.
    pub fn leads(&self, line: usize) -> bool {
        self.get(line) == self.flat.leading()
    }

    /// Raises a line's version by one, in a larger format if it must, and returns it.
    #[inline]
    pub fn increment(&mut self, line: usize) -> StealthVersion {
        loop {
            match self.flat.increment(self.dynamic.bytes_mut(), line) {
                Some(version) => return version,
                None => self.upgrade(),
            }
        }
    }

    /// Puts the same versions into the next larger format.
    fn upgrade(&mut self) {
        let FlatEntry { format, base, vector } = self.flat;
        *self = if format == Format::Flat {
            Self {
                flat: FlatEntry::pointing(Format::Uneven, base, 0, (0, 1)),
                dynamic: Dynamic::Uneven(Offsets::from_fn(|i| (vector >> i & 1) as u32)),
            }
        } else {
            Self {
                flat: FlatEntry::pointing(Format::Full, self.flat.leading(), 0, (0, 0)),
                dynamic: Dynamic::Full(Box::new(Versions::from_fn(|i| self.get(i).expose()))),
            }
        };
    }

    /// The flat entry that points to `slot`, and the bytes that belong in that slot.
    #[inline]
    pub(crate) fn split(&self, slot: u64) -> (FlatEntry, &[u8]) {
        (self.flat.moved_to(slot), self.dynamic.bytes())
    }

    /// The reverse of [`Self::split`]. `None` unless `dynamic` has the format's size.
    #[inline]
    pub(crate) fn join(flat: FlatEntry, dynamic: &[u8]) -> Option<Self> {
        let dynamic = match flat.format {
            Format::Flat => Dynamic::None,
            Format::Uneven => Dynamic::Uneven(dynamic.try_into().ok()?),
            Format::Full => Dynamic::Full(Box::new(dynamic.try_into().ok()?)),
        };
        Some(Self { flat: flat.moved_to(0), dynamic })
    }

    /// Appends the entry at its real size, for the encrypted link.
    #[inline]
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.flat.to_bytes());
        out.extend_from_slice(self.dynamic.bytes());
    }

    /// Takes an entry from the front of `input`.
    #[inline]
    pub fn decode(input: &mut &[u8]) -> Option<Self> {
        let (flat, rest) = input.split_first_chunk::<FLAT_ENTRY_SIZE>()?;
        let flat = FlatEntry::from_bytes(flat)?;
        let (dynamic, rest) = rest.split_at_checked(flat.format.dynamic_bytes() as usize)?;
        *input = rest;
        Self::join(flat, dynamic)
    }
}

impl fmt::Debug for PageVersions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PageVersions({}, ..)", self.format().name())
    }
}
