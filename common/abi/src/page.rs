//! Addresses of pages and lines, and what is public about a page's entry.

use super::{FULL_ENTRY_SIZE, LINE_SIZE, LINES_PER_PAGE, PAGE_SIZE, UNEVEN_ENTRY_SIZE};

/// The number of a page frame in a host's physical address space.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Pfn(pub u64);

impl Pfn {
    /// The frame that holds a physical address.
    pub const fn containing(address: u64) -> Self {
        Self(address / PAGE_SIZE as u64)
    }

    /// The address of the frame's first byte.
    pub const fn address(self) -> u64 {
        self.0 * PAGE_SIZE as u64
    }

    /// One of the frame's 64 lines.
    pub const fn line(self, index: usize) -> LineAddr {
        LineAddr(self.0 * LINES_PER_PAGE as u64 + index as u64)
    }
}

/// The number of a cache line in a host's physical address space.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LineAddr(pub u64);

impl LineAddr {
    /// The line that holds a physical address.
    pub const fn containing(address: u64) -> Self {
        Self(address / LINE_SIZE as u64)
    }

    /// The address of the line's first byte.
    pub const fn address(self) -> u64 {
        self.0 * LINE_SIZE as u64
    }

    /// The line's frame.
    pub const fn pfn(self) -> Pfn {
        Pfn(self.0 / LINES_PER_PAGE as u64)
    }

    /// The line's place in its frame.
    pub const fn index(self) -> usize {
        (self.0 % LINES_PER_PAGE as u64) as usize
    }

    /// The line's bit in a mask over its frame.
    pub const fn bit(self) -> u64 {
        1 << self.index()
    }
}

/// The positions of the set bits in a mask, such as one over a frame's lines.
#[inline]
pub fn set_bits(mut mask: u64) -> impl Iterator<Item = usize> + Clone {
    core::iter::from_fn(move || {
        let position = (mask != 0).then(|| mask.trailing_zeros() as usize)?;
        mask &= mask - 1;
        Some(position)
    })
}

/// How a page's stealth versions are stored. Unlike the versions, this is public.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Format {
    /// A base and one bit for each line.
    Flat = 0,
    /// A base and a 7-bit offset for each line.
    Uneven = 1,
    /// A version for each line.
    Full = 2,
}

impl Format {
    /// The format with this code.
    pub const fn from_code(code: u32) -> Option<Self> {
        match code {
            0 => Some(Self::Flat),
            1 => Some(Self::Uneven),
            2 => Some(Self::Full),
            _ => None,
        }
    }

    /// Bytes that a page of this format takes in the dynamic area.
    pub const fn dynamic_bytes(self) -> u64 {
        match self {
            Self::Flat => 0,
            Self::Uneven => UNEVEN_ENTRY_SIZE as u64,
            Self::Full => FULL_ENTRY_SIZE as u64,
        }
    }

    /// The paper's word for the format.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Flat => "flat",
            Self::Uneven => "uneven",
            Self::Full => "full",
        }
    }
}

/// A page that is uneven or full, as the device lists it.
///
/// Ages count the host's UPDATEs since the event, and saturate. They follow from the addresses on
/// the memory bus, so they tell nothing about a version.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UpgradedPage {
    /// The frame.
    pub pfn: Pfn,
    /// Its format.
    pub format: Format,
    /// Age of the UPDATE that made it leave the flat format.
    pub upgrade_age: u32,
    /// Age of its latest UPDATE.
    pub update_age: u32,
}

impl UpgradedPage {
    /// Bytes in a record.
    pub const SIZE: usize = 16;

    /// The record: the frame's address with the format in its low bits, then the two ages.
    pub const fn to_words(self) -> [u64; 2] {
        [
            self.pfn.address() | self.format as u64,
            self.upgrade_age as u64 | (self.update_age as u64) << 32,
        ]
    }

    /// Reads a record. `None` if its format is unknown.
    pub fn from_words([page, ages]: [u64; 2]) -> Option<Self> {
        Some(Self {
            pfn: Pfn::containing(page),
            format: Format::from_code((page % PAGE_SIZE as u64) as u32)?,
            upgrade_age: ages as u32,
            update_age: (ages >> 32) as u32,
        })
    }
}
