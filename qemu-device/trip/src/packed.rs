//! One small number for each line of a page, with no padding between them.

use toleo_abi::LINES_PER_PAGE;

/// 64 fields that fill `BYTES` bytes. They are boxed so that a flat page stays small.
#[derive(Clone, PartialEq, Eq)]
pub struct Packed<const BYTES: usize>(pub(crate) Box<[u8; BYTES]>);

impl<const BYTES: usize> Packed<BYTES> {
    const BITS: usize = BYTES * 8 / LINES_PER_PAGE;
    const MASK: u64 = (1 << Self::BITS) - 1;

    pub(crate) fn from_fn(mut field: impl FnMut(usize) -> u32) -> Self {
        let mut packed = Self(Box::new([0; BYTES]));
        for line in 0..LINES_PER_PAGE {
            packed.set(line, field(line));
        }
        packed
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        Box::<[u8]>::from(bytes).try_into().ok().map(Self)
    }

    /// Eight bytes that hold a field: their offset, their value and the field's shift in it.
    fn window(&self, line: usize) -> (usize, u64, usize) {
        let start = (line * Self::BITS / 8).min(BYTES - 8);
        let word = u64::from_le_bytes(std::array::from_fn(|i| self.0[start + i]));
        (start, word, line * Self::BITS - start * 8)
    }

    pub(crate) fn get(&self, line: usize) -> u32 {
        let (_, word, shift) = self.window(line);
        (word >> shift & Self::MASK) as u32
    }

    pub(crate) fn set(&mut self, line: usize, value: u32) {
        let (start, word, shift) = self.window(line);
        let word = word & !(Self::MASK << shift) | (u64::from(value) & Self::MASK) << shift;
        self.0[start..start + 8].copy_from_slice(&word.to_le_bytes());
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = u32> {
        (0..LINES_PER_PAGE).map(|line| self.get(line))
    }
}
