// SPDX-License-Identifier: GPL-2.0-only

//! What a CPU remembers about virtual addresses, because asking QEMU for each triples the cost of a
//! hit.
//!
//! It is flushed wherever x86 may drop a translation, so it is never staler than a real TLB may be,
//! and a correct kernel has flushed it before a frame changes hands.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU16, AtomicU32, AtomicU64, AtomicUsize};

use toleo_abi::{LINE_SIZE, PAGE_SIZE};
use toleo_engine::Place;

/// No block has this number.
const NO_TAG: u64 = u64::MAX;
/// Odd, and far from every power of two.
const MIXER: usize = 0x4f1b;
/// After more claims than this, a flush empties the whole table.
const LISTED: usize = 2048;

/// The entries that one half of the addresses has claimed since its last flush. So a flush costs
/// what those claims did, and a look-up has nothing to compare but the address.
struct Claims {
    count: AtomicUsize,
    entries: [AtomicU16; LISTED],
}

impl Default for Claims {
    fn default() -> Self {
        Self { count: AtomicUsize::new(0), entries: [const { AtomicU16::new(0) }; LISTED] }
    }
}

/// A direct-mapped table with a `V` for each block of `SIZE` bytes of virtual addresses.
///
/// Only one thread uses it. Its atomics are plain moves that spare it `unsafe`.
struct Table<V, const SIZE: usize, const ENTRIES: usize> {
    entries: [(AtomicU64, V); ENTRIES],
    /// For the programs' half of the addresses, and for the kernel's.
    claims: [Claims; 2],
}

impl<V: Default, const SIZE: usize, const ENTRIES: usize> Default for Table<V, SIZE, ENTRIES> {
    fn default() -> Self {
        let entries = std::array::from_fn(|_| (AtomicU64::new(NO_TAG), V::default()));
        Self { entries, claims: Default::default() }
    }
}

impl<V, const SIZE: usize, const ENTRIES: usize> Table<V, SIZE, ENTRIES> {
    /// Higher bits are mixed in, or arrays that lie a power of two apart would share their entries.
    #[inline(always)]
    fn index(address: u64) -> usize {
        let mixed = (address as usize / SIZE / ENTRIES).wrapping_mul(MIXER * SIZE);
        mixed.wrapping_add(address as usize) / SIZE % ENTRIES
    }

    /// The value for the bytes from `first` to `last`, if they are in one block.
    #[inline(always)]
    fn get(&self, first: u64, last: u64) -> Option<&V> {
        let (tag, value) = &self.entries[Self::index(first)];
        (tag.load(Relaxed) == last / SIZE as u64).then_some(value)
    }

    #[inline]
    fn claim(&self, address: u64) -> &V {
        let (index, claims) = (Self::index(address), &self.claims[(address >> 63) as usize]);
        let count = claims.count.load(Relaxed);
        claims.entries[count % LISTED].store(index as u16, Relaxed);
        claims.count.store(count + 1, Relaxed);
        let (tag, value) = &self.entries[index];
        tag.store(address / SIZE as u64, Relaxed);
        value
    }

    fn flush(&self, half: usize) {
        let Claims { count, entries } = &self.claims[half];
        let empty = |index: usize| self.entries[index].0.store(NO_TAG, Relaxed);
        match entries.get(..count.load(Relaxed)) {
            Some(listed) => listed.iter().for_each(|index| empty(index.load(Relaxed).into())),
            None => (0..ENTRIES).for_each(empty),
        }
        count.store(0, Relaxed);
    }
}

/// Each page's frame, and in front of that each line's place in the LLC.
#[derive(Default)]
pub(crate) struct Tlb {
    lines: Table<[AtomicU32; 2], LINE_SIZE, 8192>,
    pages: Table<AtomicU64, PAGE_SIZE, 4096>,
}

impl Tlb {
    const OFFSET: u64 = PAGE_SIZE as u64 - 1;

    /// The place of the line that has all of these bytes.
    #[inline(always)]
    pub(crate) fn place(&self, first: u64, last: u64) -> Option<Place> {
        let [way, line] = self.lines.get(first, last)?;
        Some(Place { way: way.load(Relaxed), line: line.load(Relaxed) })
    }

    #[inline]
    pub(crate) fn set_place(&self, virtual_address: u64, place: Place) {
        let [way, line] = self.lines.claim(virtual_address);
        way.store(place.way, Relaxed);
        line.store(place.line, Relaxed);
    }

    #[inline]
    pub(crate) fn get(&self, virtual_address: u64) -> Option<u64> {
        let frame = self.pages.get(virtual_address, virtual_address)?;
        Some(frame.load(Relaxed) | virtual_address & Self::OFFSET)
    }

    pub(crate) fn insert(&self, virtual_address: u64, physical_address: u64) {
        self.pages.claim(virtual_address).store(physical_address & !Self::OFFSET, Relaxed);
    }

    pub(crate) fn flush(&self) {
        self.flush_user();
        self.lines.flush(1);
        self.pages.flush(1);
    }

    /// Keeps the kernel's half.
    pub(crate) fn flush_user(&self) {
        self.lines.flush(0);
        self.pages.flush(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_translation_outlives_a_flush_of_its_half() {
        let tlb = Tlb::default();
        assert_eq!(tlb.get(0), None);
        tlb.insert(0xffff_8880_0000_5123, 0x9123);
        assert_eq!(tlb.get(0xffff_8880_0000_5fff), Some(0x9fff));
        assert_eq!(tlb.get(0x5fff), None);
        let place = Place { way: 3, line: 0x244 };
        tlb.set_place(0x5123, place);
        assert_eq!((tlb.place(0x5138, 0x513f), tlb.place(0x5139, 0x5140)), (Some(place), None));
        tlb.flush_user();
        assert_eq!(
            (tlb.get(0xffff_8880_0000_5fff), tlb.place(0x5123, 0x5123)),
            (Some(0x9fff), None)
        );
        tlb.flush();
        assert_eq!(tlb.get(0xffff_8880_0000_5fff), None);
    }

    #[test]
    fn a_flush_finds_any_number_of_claims() {
        for count in [1, LISTED - 1, LISTED, LISTED + 1, 3 * LISTED] {
            let (tlb, pages) = (Tlb::default(), (0..count as u64).map(|page| page << 12));
            pages.clone().for_each(|page| tlb.insert(page, page));
            assert!(pages.clone().any(|page| tlb.get(page).is_some()));
            tlb.flush_user();
            assert!(pages.clone().all(|page| tlb.get(page).is_none()), "{count}");
        }
    }

    #[test]
    fn arrays_that_lie_a_power_of_two_apart_keep_their_entries() {
        for shift in 12..30 {
            let (tlb, starts) = (Tlb::default(), (0..8).map(|i| 0x7f00_0000_0000 + (i << shift)));
            for start in starts.clone() {
                tlb.insert(start, start);
                tlb.set_place(start, Place { way: 0, line: 0 });
            }
            let is_kept = |it| tlb.get(it).is_some() && tlb.place(it, it).is_some();
            assert!(starts.clone().all(is_kept), "2^{shift}");
        }
    }
}
