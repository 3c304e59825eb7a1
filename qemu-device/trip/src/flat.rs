//! The 12-byte entry that every page has, and the array of them.

use std::io;

use memmap2::{Advice, MmapMut, MmapOptions};
use safe_arch::prefetch_t0;
use toleo_abi::{FLAT_ENTRY_SIZE, Format, HOST_PAGES, Pfn};

use crate::StealthVersion;

/// A guest's RAM fills its range from the start, so the entries of the first 128 GiB get huge pages.
/// Further up one would back 2 MiB for a single entry.
const DENSE_PAGES: usize = 1 << 25;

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

/// Zeroed memory that is backed only where it is written.
pub(crate) fn sparse(bytes: u64, pages: Advice) -> io::Result<MmapMut> {
    let map = MmapOptions::new().len(bytes as usize).no_reserve_swap().map_anon()?;
    // Kernels without huge pages refuse either advice.
    map.advise(pages).ok();
    Ok(map)
}

/// One host's quarter of the flat array.
pub(crate) struct FlatArray(MmapMut);

impl FlatArray {
    pub(crate) fn new() -> io::Result<Self> {
        let map = sparse(HOST_PAGES * FLAT_ENTRY_SIZE as u64, Advice::NoHugePage)?;
        map.advise_range(Advice::HugePage, 0, DENSE_PAGES * FLAT_ENTRY_SIZE).ok();
        Ok(Self(map))
    }

    #[inline]
    pub(crate) fn prefetch(&self, pfn: Pfn) {
        prefetch_t0(&self.0[pfn.0 as usize * FLAT_ENTRY_SIZE]);
    }

    /// `None` if the page was never touched.
    #[inline]
    pub(crate) fn get(&self, pfn: Pfn) -> Option<FlatEntry> {
        FlatEntry::from_bytes(self.0[pfn.0 as usize * FLAT_ENTRY_SIZE..].first_chunk()?)
    }

    #[inline]
    pub(crate) fn set(&mut self, pfn: Pfn, entry: FlatEntry) {
        self.0[pfn.0 as usize * FLAT_ENTRY_SIZE..][..FLAT_ENTRY_SIZE]
            .copy_from_slice(&entry.to_bytes());
    }
}
