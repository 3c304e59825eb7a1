//! The dynamic area: a list of uneven entries and a list of full ones, which share its bytes.
//!
//! A freed slot is refilled at once from the end of its list. So neither list has holes, and either
//! can take every free byte.
//!
//! Each entry is followed by the time of its last update, which is the controller's own and not
//! counted in the area. An uneven entry and its time fill one of the host's cache lines.

use std::io;

use memmap2::Advice;
use safe_arch::prefetch_t0;
use toleo_abi::{Format, Pfn};

use crate::HostId;
use crate::records::Records;

const TIME_SIZE: usize = size_of::<u64>();
const UNEVEN_SLOT: usize = Format::Uneven.dynamic_bytes() as usize + TIME_SIZE;
const FULL_SLOT: usize = Format::Full.dynamic_bytes() as usize + TIME_SIZE;
const RESERVED: &str = "a slot is reserved before it is allocated";

/// The controller's record of a slot: whose it is, and its age for the OS's choice of victims.
#[derive(Clone, Copy)]
pub(crate) struct Owner {
    pub(crate) host: HostId,
    pub(crate) pfn: Pfn,
    pub(crate) upgraded_at: u64,
}

#[derive(Default)]
pub(crate) struct DynamicArea {
    uneven: Records<UNEVEN_SLOT>,
    full: Records<FULL_SLOT>,
    /// For the uneven list and the full list.
    owners: [Vec<Owner>; 2],
}

fn list(format: Format) -> usize {
    usize::from(format == Format::Full)
}

impl DynamicArea {
    /// Makes sure that a list has memory for its next slot.
    pub(crate) fn reserve(&mut self, format: Format) -> io::Result<()> {
        // The lists have no holes, so they fill the huge pages that they take.
        let next = self.owners[list(format)].len() as u64;
        match format {
            Format::Flat => Ok(()),
            Format::Uneven => self.uneven.reserve(next, Advice::HugePage),
            Format::Full => self.full.reserve(next, Advice::HugePage),
        }
    }

    /// The entry in a slot, and then its time.
    #[inline]
    fn slot(&self, format: Format, slot: u64) -> &[u8] {
        match format {
            Format::Flat => &[],
            Format::Uneven => self.uneven.get(slot).expect(RESERVED),
            Format::Full => self.full.get(slot).expect(RESERVED),
        }
    }

    #[inline]
    fn slot_mut(&mut self, format: Format, slot: u64) -> &mut [u8] {
        match format {
            Format::Flat => &mut [],
            Format::Uneven => self.uneven.get_mut(slot).expect(RESERVED),
            Format::Full => self.full.get_mut(slot).expect(RESERVED),
        }
    }

    /// The entry in a slot. Empty for the flat format.
    #[inline]
    pub(crate) fn entry(&self, format: Format, slot: u64) -> &[u8] {
        &self.slot(format, slot)[..format.dynamic_bytes() as usize]
    }

    #[inline]
    pub(crate) fn prefetch(&self, format: Format, slot: u64) {
        if let Some(first) = self.entry(format, slot).first() {
            prefetch_t0(first);
        }
    }

    #[inline]
    pub(crate) fn entry_mut(&mut self, format: Format, slot: u64) -> &mut [u8] {
        &mut self.slot_mut(format, slot)[..format.dynamic_bytes() as usize]
    }

    #[inline]
    pub(crate) fn owner(&self, format: Format, slot: u64) -> &Owner {
        &self.owners[list(format)][slot as usize]
    }

    pub(crate) fn updated_at(&self, format: Format, slot: u64) -> u64 {
        let time = self.slot(format, slot).last_chunk();
        u64::from_ne_bytes(*time.expect("a time follows each entry"))
    }

    #[inline]
    pub(crate) fn set_updated_at(&mut self, format: Format, slot: u64, now: u64) {
        let time = self.slot_mut(format, slot).last_chunk_mut();
        *time.expect("a time follows each entry") = now.to_ne_bytes();
    }

    /// Takes the next slot of a list. The caller has checked that it fits, and has reserved it.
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
        let (mut buffer, from) = ([0; FULL_SLOT], self.slot(format, last));
        let content = &mut buffer[..from.len()];
        content.copy_from_slice(from);
        self.slot_mut(format, slot).copy_from_slice(content);
        Some(moved)
    }
}
