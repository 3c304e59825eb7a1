//! The dynamic area: a list of uneven entries and a list of full ones, growing toward each other.
//!
//! A freed slot is refilled at once from the end of its list. So neither list has holes, and every
//! free byte lies in the gap between them, where either can take it.
//!
//! Each entry is followed by the time of its last update, which is the controller's own and not
//! counted in the area. An uneven entry and its time fill one of the host's cache lines.

use std::io;
use std::ops::Range;

use memmap2::{Advice, MmapMut};
use safe_arch::prefetch_t0;
use toleo_abi::{Format, Pfn};

use crate::HostId;
use crate::flat::sparse;

const TIME_SIZE: usize = size_of::<u64>();

/// The controller's record of a slot: whose it is, and its age for the OS's choice of victims.
#[derive(Clone, Copy)]
pub(crate) struct Owner {
    pub(crate) host: HostId,
    pub(crate) pfn: Pfn,
    pub(crate) upgraded_at: u64,
}

pub(crate) struct DynamicArea {
    bytes: MmapMut,
    /// For the uneven list and the full list.
    owners: [Vec<Owner>; 2],
}

fn list(format: Format) -> usize {
    usize::from(format == Format::Full)
}

impl DynamicArea {
    pub(crate) fn new(size: u64) -> io::Result<Self> {
        let size = size + size / Format::Uneven.dynamic_bytes() * TIME_SIZE as u64;
        // The lists have no holes, so they fill the huge pages that they take.
        Ok(Self { bytes: sparse(size, Advice::HugePage)?, owners: Default::default() })
    }

    /// The entry in a slot, without its time.
    #[inline]
    fn range(&self, format: Format, slot: u64) -> Range<usize> {
        let size = format.dynamic_bytes() as usize;
        let start = match format {
            Format::Flat => 0,
            Format::Uneven => slot as usize * (size + TIME_SIZE),
            Format::Full => self.bytes.len() - (slot as usize + 1) * (size + TIME_SIZE),
        };
        start..start + size
    }

    /// The entry in a slot. Empty for the flat format.
    #[inline]
    pub(crate) fn entry(&self, format: Format, slot: u64) -> &[u8] {
        &self.bytes[self.range(format, slot)]
    }

    #[inline]
    pub(crate) fn prefetch(&self, format: Format, slot: u64) {
        if let Some(first) = self.entry(format, slot).first() {
            prefetch_t0(first);
        }
    }

    #[inline]
    pub(crate) fn entry_mut(&mut self, format: Format, slot: u64) -> &mut [u8] {
        let range = self.range(format, slot);
        &mut self.bytes[range]
    }

    #[inline]
    pub(crate) fn owner(&self, format: Format, slot: u64) -> &Owner {
        &self.owners[list(format)][slot as usize]
    }

    pub(crate) fn updated_at(&self, format: Format, slot: u64) -> u64 {
        let time = self.bytes[self.range(format, slot).end..].first_chunk();
        u64::from_ne_bytes(*time.expect("a time follows each entry"))
    }

    #[inline]
    pub(crate) fn set_updated_at(&mut self, format: Format, slot: u64, now: u64) {
        let end = self.range(format, slot).end;
        self.bytes[end..end + TIME_SIZE].copy_from_slice(&now.to_ne_bytes());
    }

    /// Takes the next slot of a list. The caller has checked that it fits.
    pub(crate) fn allocate(&mut self, format: Format, owner: Owner) -> u64 {
        let owners = &mut self.owners[list(format)];
        owners.push(owner);
        owners.len() as u64 - 1
    }

    /// Frees a slot, and returns the owner of the entry that moved into it.
    pub(crate) fn free(&mut self, format: Format, slot: u64) -> Option<Owner> {
        let owners = &mut self.owners[list(format)];
        owners.swap_remove(slot as usize);
        let (moved, last) = (*owners.get(slot as usize)?, owners.len() as u64);
        let (from, to) = (self.range(format, last), self.range(format, slot));
        self.bytes.copy_within(from.start..from.end + TIME_SIZE, to.start);
        Some(moved)
    }
}
