//! Lines, and what a CPU does to them.

/// The bytes of a cache line.
pub type Line = [u8; toleo_abi::LINE_SIZE];

/// What a CPU did to a line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// A load or an instruction fetch.
    Load,
    /// A load of at most eight bytes by the kernel. A freed frame forgives one such word.
    KernelWord,
    /// A store.
    Store,
    /// A program's atomic load and store of at most 16 aligned bytes. Both have happened, and the
    /// load found zeros. It counts as a store, but a freed line does not let it through.
    ExchangeOfZeros,
}

impl Access {
    #[inline]
    pub(crate) fn writes(self) -> bool {
        matches!(self, Self::Store | Self::ExchangeOfZeros)
    }
}

/// `==`, without the call to `memcmp`.
#[inline(always)]
pub(crate) fn same(one: &Line, other: &Line) -> bool {
    let [one, other]: [[u64; 8]; 2] = [one, other].map(|line| bytemuck::cast(*line));
    one.into_iter().zip(other).fold(0, |difference, (one, other)| difference | one ^ other) == 0
}
