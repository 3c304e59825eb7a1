//! The 12-byte entry that every page has, and the array of them.

use std::io;

use memmap2::Advice;
use safe_arch::prefetch_t0;
use toleo_abi::{FLAT_ENTRY_SIZE, Format, Pfn};

use crate::StealthVersion;
use crate::records::Records;

/// A guest's RAM fills its range from the start, so the entries of the first 128 GiB get huge pages.
/// Further up one would back 2 MiB for a single entry.
const DENSE_PAGES: u64 = 1 << 25;

const FORMAT_SHIFT: u32 = 30;
const POINTER_BITS: u32 = 48;
const MIN_SHIFT: u32 = 50;
const MAX_SHIFT: u32 = 57;

/// Two bits of format, a 27-bit base and a 64-bit vector.
///
/// The vector of an upgraded page holds a 48-bit pointer, with MIN and MAX in its top 14 bits. The
/// format is stored plus one, so that zeros mean a page that was never touched.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct FlatEntry {
    pub(crate) format: Format,
    pub(crate) base: StealthVersion,
    pub(crate) vector: u64,
}

impl FlatEntry {
    pub(crate) const fn fresh(base: StealthVersion) -> Self {
        Self::new(Format::Flat, base, 0)
    }

    const fn new(format: Format, base: StealthVersion, vector: u64) -> Self {
        Self { format, base, vector }
    }

    pub(crate) fn pointing(
        format: Format,
        base: StealthVersion,
        slot: u64,
        (min, max): (u8, u8),
    ) -> Self {
        Self::new(format, base, slot | u64::from(min) << MIN_SHIFT | u64::from(max) << MAX_SHIFT)
    }

    pub(crate) fn slot(self) -> u64 {
        self.vector & ((1 << POINTER_BITS) - 1)
    }

    /// A flat page has no pointer, and stays as it is.
    #[must_use]
    #[inline]
    pub(crate) fn moved_to(self, slot: u64) -> Self {
        if self.format == Format::Flat {
            return self;
        }
        Self::pointing(self.format, self.base, slot, self.offset_range())
    }

    pub(crate) fn offset_range(self) -> (u8, u8) {
        ((self.vector >> MIN_SHIFT) as u8 & 0x7f, (self.vector >> MAX_SHIFT) as u8)
    }

    #[inline]
    pub(crate) fn to_bytes(self) -> [u8; FLAT_ENTRY_SIZE] {
        let head = (self.format as u32 + 1) << FORMAT_SHIFT | self.base.expose();
        let mut bytes = [0; FLAT_ENTRY_SIZE];
        bytes[..4].copy_from_slice(&head.to_le_bytes());
        bytes[4..].copy_from_slice(&self.vector.to_le_bytes());
        bytes
    }

    #[inline]
    pub(crate) fn from_bytes(bytes: &[u8; FLAT_ENTRY_SIZE]) -> Option<Self> {
        let head = u32::from_le_bytes(*bytes.first_chunk()?);
        let format = Format::from_code((head >> FORMAT_SHIFT).checked_sub(1)?)?;
        Some(Self::new(format, StealthVersion::new(head), u64::from_le_bytes(*bytes.last_chunk()?)))
    }
}

/// A part of the flat array: one host's, or the shared pool's.
pub(crate) struct FlatArray(Records<FLAT_ENTRY_SIZE>);

impl FlatArray {
    pub(crate) fn new() -> io::Result<Self> {
        let mut array = Self(Records::default());
        array.reserve(Pfn(0)).map(|()| array)
    }

    /// Comes before a page's first [`Self::set`].
    pub(crate) fn reserve(&mut self, pfn: Pfn) -> io::Result<()> {
        self.0
            .reserve(pfn.0, if pfn.0 < DENSE_PAGES { Advice::HugePage } else { Advice::NoHugePage })
    }

    #[inline]
    pub(crate) fn prefetch(&self, pfn: Pfn) {
        if let Some(entry) = self.0.get(pfn.0) {
            prefetch_t0(&entry[0]);
        }
    }

    /// `None` if the page was never touched.
    #[inline]
    pub(crate) fn get(&self, pfn: Pfn) -> Option<FlatEntry> {
        FlatEntry::from_bytes(self.0.get(pfn.0)?)
    }

    /// Makes a page untouched again.
    pub(crate) fn clear(&mut self, pfn: Pfn) {
        self.0.get_mut(pfn.0).into_iter().for_each(|entry| entry.fill(0));
    }

    #[inline]
    pub(crate) fn set(&mut self, pfn: Pfn, entry: FlatEntry) {
        *self.0.get_mut(pfn.0).expect("a page's first touch reserves it") = entry.to_bytes();
    }
}
