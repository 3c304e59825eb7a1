//! One small number for each line of a page, with no padding between them.

use toleo_abi::{FULL_ENTRY_SIZE, LINES_PER_PAGE, UNEVEN_ENTRY_SIZE};

/// 64 fields that fill `BYTES` bytes.
pub(crate) struct Packed<const BYTES: usize>;

/// An uneven entry.
pub(crate) type Offsets = Packed<UNEVEN_ENTRY_SIZE>;
/// A full entry.
pub(crate) type Versions = Packed<FULL_ENTRY_SIZE>;

impl<const BYTES: usize> Packed<BYTES> {
    const BITS: usize = BYTES * 8 / LINES_PER_PAGE;
    const MASK: u64 = (1 << Self::BITS) - 1;

    /// Fills the entry in order, so that each word is written once.
    pub(crate) fn from_fn(mut field: impl FnMut(usize) -> u32) -> [u8; BYTES] {
        let (mut entry, mut pending, mut bits, mut done) = ([0; BYTES], 0_u64, 0, 0);
        for line in 0..LINES_PER_PAGE {
            pending |= (u64::from(field(line)) & Self::MASK) << bits;
            bits += Self::BITS;
            if bits >= 32 {
                entry[done..done + 4].copy_from_slice(&(pending as u32).to_le_bytes());
                (pending, bits, done) = (pending >> 32, bits - 32, done + 4);
            }
        }
        entry
    }

    /// Eight bytes that hold a field: their offset, their value and the field's shift in it.
    #[inline]
    fn window(entry: &[u8], line: usize) -> (usize, u64, usize) {
        let start = (line * Self::BITS / 8).min(BYTES - 8);
        let word = entry[start..start + 8].try_into().map_or(0, u64::from_le_bytes);
        (start, word, line * Self::BITS - start * 8)
    }

    #[inline]
    pub(crate) fn get(entry: &[u8], line: usize) -> u32 {
        let (_, word, shift) = Self::window(entry, line);
        (word >> shift & Self::MASK) as u32
    }

    #[inline]
    pub(crate) fn set(entry: &mut [u8], line: usize, value: u32) {
        let (start, word, shift) = Self::window(entry, line);
        let word = word & !(Self::MASK << shift) | (u64::from(value) & Self::MASK) << shift;
        entry[start..start + 8].copy_from_slice(&word.to_le_bytes());
    }
}
