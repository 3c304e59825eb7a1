//! An array that takes addresses only near the records that are used, and memory only for them.
//!
//! A device of the paper's size would otherwise reserve over 100 GiB, which `ulimit -v` and strict
//! overcommit forbid.

use std::io;

use memmap2::{Advice, MmapMut, MmapOptions};

/// Each mapping holds 2^this records. So many of 12, 64 or 224 bytes fill whole huge pages.
const CHUNK_SHIFT: u32 = 19;

/// Records of `SIZE` bytes, which start as zeros.
#[derive(Default)]
pub(crate) struct Records<const SIZE: usize>(Vec<Option<MmapMut>>);

impl<const SIZE: usize> Records<SIZE> {
    #[inline]
    const fn place(index: u64) -> (usize, usize) {
        ((index >> CHUNK_SHIFT) as usize, (index as usize & ((1 << CHUNK_SHIFT) - 1)) * SIZE)
    }

    /// Makes sure that a record and its neighbours are there.
    pub(crate) fn reserve(&mut self, index: u64, pages: Advice) -> io::Result<()> {
        let (chunk, _) = Self::place(index);
        self.0.resize_with(self.0.len().max(chunk + 1), || None);
        if self.0[chunk].is_none() {
            let map = MmapOptions::new().len(SIZE << CHUNK_SHIFT).no_reserve_swap().map_anon()?;
            // Kernels without huge pages refuse either advice.
            map.advise(pages).ok();
            self.0[chunk] = Some(map);
        }
        Ok(())
    }

    /// `None` if it was never reserved.
    #[inline]
    pub(crate) fn get(&self, index: u64) -> Option<&[u8; SIZE]> {
        let (chunk, start) = Self::place(index);
        self.0.get(chunk)?.as_ref()?.get(start..)?.first_chunk()
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, index: u64) -> Option<&mut [u8; SIZE]> {
        let (chunk, start) = Self::place(index);
        self.0.get_mut(chunk)?.as_mut()?.get_mut(start..)?.first_chunk_mut()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_on_either_side_of_a_mappings_end_are_apart() {
        let (mut records, end) = (Records::<12>::default(), 1 << CHUNK_SHIFT);
        let indices = [5 * end, 0, end - 1, end, 6 * end - 1];
        for (value, index) in (1..).zip(indices) {
            records.reserve(index, Advice::NoHugePage).unwrap();
            records.get_mut(index).unwrap().fill(value);
        }
        assert_eq!(indices.map(|it| *records.get(it).unwrap()), [1, 2, 3, 4, 5].map(|it| [it; 12]));
        assert_eq!([1, 2 * end, 6 * end].map(|it| records.get(it)), [Some(&[0; 12]), None, None]);
    }
}
