//! Counts the pages of each format by where they are, and by whose they are.

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use toleo_abi::{Format, PAGE_SIZE, Pfn};
use toleo_counters::{Census, FormatMap, Owners};

/// Which frames a program has reached since they were last freed. Any CPU may ask or say.
pub(crate) struct UserFrames(Box<[AtomicU8]>);

impl UserFrames {
    pub(crate) fn new(address_end: u64) -> Self {
        Self(bytemuck::zeroed_slice_box(address_end as usize / PAGE_SIZE))
    }

    #[inline]
    pub(crate) fn has(&self, pfn: Pfn) -> bool {
        self.0.get(pfn.0 as usize).is_some_and(|flag| flag.load(Relaxed) != 0)
    }

    #[inline]
    pub(crate) fn set(&self, pfn: Pfn, is_users: bool) {
        // Other CPUs read the flag's cache line, so it is written only for a change.
        if let Some(flag) = self.0.get(pfn.0 as usize).filter(|_| self.has(pfn) != is_users) {
            flag.store(is_users.into(), Relaxed);
        }
    }
}

/// The census of the touched pages below `address_end`. Each comes with whether it is in use.
pub(crate) fn take(
    pages: impl Iterator<Item = (Pfn, Format, bool)> + Clone,
    address_end: u64,
    users: &UserFrames,
) -> Census {
    let formats = pages.clone().map(|(pfn, format, _)| (pfn, format));
    let map = FormatMap::new(address_end / PAGE_SIZE as u64, formats);
    let (mut owners, mut free) = (Owners::default(), vec![0; map.cells.flat.len()]);
    for (pfn, format, is_in_use) in pages {
        let owner = match is_in_use {
            false => &mut owners.free,
            true if users.has(pfn) => &mut owners.user,
            true => &mut owners.kernel,
        };
        *owner.of(format) += 1;
        free[(pfn.0 / map.frames_per_cell) as usize] += u64::from(!is_in_use);
    }
    Census { map, owners: Some(owners), free: Some(free) }
}
