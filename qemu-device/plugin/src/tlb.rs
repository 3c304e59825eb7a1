// SPDX-License-Identifier: GPL-2.0-only

//! What a CPU remembers about virtual addresses, because asking QEMU for each triples the cost of a
//! hit.
//!
//! It is flushed wherever x86 may drop a translation, so it is never staler than a real TLB may be,
//! and a correct kernel has flushed it before a frame changes hands.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use toleo_abi::{LINE_SIZE, PAGE_SIZE};
use toleo_engine::Place;

const ENTRIES: usize = 1024;

/// A direct-mapped table with a `V` for each block of `SIZE` bytes of virtual addresses.
///
/// Only one thread uses it. Its atomics are plain moves that spare it `unsafe`.
struct Table<V, const SIZE: usize> {
    /// A flush starts a new generation, from 1 to `SIZE - 1`.
    generation: AtomicU64,
    /// Each tag is a block's address with its generation in the offset bits.
    entries: [(AtomicU64, V); ENTRIES],
}

impl<V: Default, const SIZE: usize> Default for Table<V, SIZE> {
    fn default() -> Self {
        Self { generation: AtomicU64::new(1), entries: std::array::from_fn(|_| Default::default()) }
    }
}

impl<V, const SIZE: usize> Table<V, SIZE> {
    const OFFSET: u64 = SIZE as u64 - 1;

    #[inline(always)]
    fn entry(&self, address: u64) -> &(AtomicU64, V) {
        &self.entries[address as usize / SIZE % ENTRIES]
    }

    #[inline(always)]
    fn tag(&self, address: u64) -> u64 {
        address & !Self::OFFSET | self.generation.load(Relaxed)
    }

    /// The value for the bytes from `first` to `last`, if they are in one block.
    #[inline(always)]
    fn get(&self, first: u64, last: u64) -> Option<&V> {
        let (tag, value) = self.entry(first);
        (tag.load(Relaxed) == self.tag(last)).then_some(value)
    }

    #[inline]
    fn claim(&self, address: u64) -> &V {
        let (tag, value) = self.entry(address);
        tag.store(self.tag(address), Relaxed);
        value
    }

    fn flush(&self) {
        let generation = self.generation.load(Relaxed);
        if generation == Self::OFFSET {
            self.entries.iter().for_each(|(tag, _)| tag.store(0, Relaxed));
        }
        self.generation.store(generation % Self::OFFSET + 1, Relaxed);
    }
}

/// Each page's frame, and in front of that each line's place in the LLC.
#[derive(Default)]
pub(crate) struct Tlb {
    lines: Table<[AtomicU32; 2], LINE_SIZE>,
    pages: Table<AtomicU64, PAGE_SIZE>,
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
        self.lines.flush();
        self.pages.flush();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_translation_outlives_a_flush_even_when_generations_wrap() {
        let tlb = Tlb::default();
        assert_eq!(tlb.get(0), None);
        tlb.insert(0xffff_8880_0000_5123, 0x9123);
        assert_eq!(tlb.get(0xffff_8880_0000_5fff), Some(0x9fff));
        assert_eq!(tlb.get(0x5fff), None);
        let place = Place { way: 3, line: 0x244 };
        tlb.set_place(0x5123, place);
        assert_eq!((tlb.place(0x5138, 0x513f), tlb.place(0x5139, 0x5140)), (Some(place), None));
        for _ in 0..10_000 {
            tlb.flush();
            assert_eq!((tlb.get(0xffff_8880_0000_5fff), tlb.place(0x5123, 0x5123)), (None, None));
        }
    }
}
