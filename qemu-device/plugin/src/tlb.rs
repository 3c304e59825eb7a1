// SPDX-License-Identifier: GPL-2.0-only

//! A CPU's cache of translations, because asking QEMU for each address triples the cost of a hit.
//!
//! It is flushed wherever x86 may drop a translation, so it is never staler than a real TLB may be,
//! and a correct kernel has flushed it before a frame changes hands.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

const ENTRIES: usize = 1024;
const PAGE_SHIFT: u32 = 12;
const OFFSET: u64 = (1 << PAGE_SHIFT) - 1;

/// Only one thread uses a TLB. Its atomics are plain moves that spare it `unsafe`.
pub(crate) struct Tlb {
    /// A flush starts a new generation, from 1 to `OFFSET`.
    generation: AtomicU64,
    /// The virtual page with its generation in the offset bits, and the physical page.
    entries: [[AtomicU64; 2]; ENTRIES],
}

impl Default for Tlb {
    fn default() -> Self {
        Self { generation: AtomicU64::new(1), entries: std::array::from_fn(|_| Default::default()) }
    }
}

impl Tlb {
    #[inline]
    fn slot(&self, virtual_address: u64) -> (&[AtomicU64; 2], u64) {
        let tag = virtual_address & !OFFSET | self.generation.load(Relaxed);
        (&self.entries[(virtual_address >> PAGE_SHIFT) as usize % ENTRIES], tag)
    }

    #[inline]
    pub(crate) fn get(&self, virtual_address: u64) -> Option<u64> {
        let ([found, page], tag) = self.slot(virtual_address);
        (found.load(Relaxed) == tag).then(|| page.load(Relaxed) | virtual_address & OFFSET)
    }

    pub(crate) fn insert(&self, virtual_address: u64, physical_address: u64) {
        let ([found, page], tag) = self.slot(virtual_address);
        found.store(tag, Relaxed);
        page.store(physical_address & !OFFSET, Relaxed);
    }

    pub(crate) fn flush(&self) {
        let generation = self.generation.load(Relaxed);
        if generation == OFFSET {
            self.entries.iter().for_each(|[tag, _]| tag.store(0, Relaxed));
        }
        self.generation.store(generation % OFFSET + 1, Relaxed);
    }
}

/// Whether a TLB must be flushed when this instruction runs.
///
/// A page fault also drops its address's translation. The flush at the handler's `iret` covers it.
pub(crate) fn is_flushed_by(instruction: &[u8]) -> bool {
    let is_prefix = |byte: &&u8| matches!(byte, 0x26 | 0x2e | 0x36 | 0x3e | 0x40..=0x4f | 0x64..=0x67 | 0xf0 | 0xf2 | 0xf3);
    match instruction[instruction.iter().take_while(is_prefix).count()..] {
        // A move to a control register, `invpcid` and `iret`.
        [0x0f, 0x22, ..] | [0x0f, 0x38, 0x82, ..] | [0xcf, ..] => true,
        // `invlpg` is /7 with a memory operand. The register forms are `swapgs` and `rdtscp`.
        [0x0f, 0x01, modrm, ..] => modrm & 0x38 == 0x38 && modrm < 0xc0,
        _ => false,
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
        for _ in 0..10_000 {
            tlb.flush();
            assert_eq!(tlb.get(0xffff_8880_0000_5fff), None);
        }
    }

    #[test]
    fn flushing_instructions_are_told_from_their_neighbours() {
        let mov_cr3_invlpg_iretq: [&[u8]; 4] =
            [&[0x0f, 0x22, 0xdf], &[0x41, 0x0f, 0x22, 0xd8], &[0x0f, 0x01, 0x3f], &[0x48, 0xcf]];
        assert!(mov_cr3_invlpg_iretq.into_iter().all(is_flushed_by));
        let read_cr3_swapgs_lgdt_bswap: [&[u8]; 4] =
            [&[0x0f, 0x20, 0xd8], &[0x0f, 0x01, 0xf8], &[0x0f, 0x01, 0x17], &[0x0f, 0xcf]];
        assert!(!read_cr3_swapgs_lgdt_bswap.into_iter().any(is_flushed_by));
    }
}
