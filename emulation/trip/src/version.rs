//! The secret half of a version number.

use std::fmt;

use toleo_abi::STEALTH_BITS;

/// The low 27 bits of a line's version. It never prints its value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct StealthVersion(u32);

impl StealthVersion {
    /// The version with the low 27 bits of `bits`.
    pub const fn new(bits: u32) -> Self {
        Self(bits & ((1 << STEALTH_BITS) - 1))
    }

    /// The version `steps` increments later, wrapping at 2^27.
    #[must_use]
    pub const fn plus(self, steps: u32) -> Self {
        Self::new(self.0.wrapping_add(steps))
    }

    /// The bits, for a cipher's tweak or for trusted storage.
    pub const fn expose(self) -> u32 {
        self.0
    }
}

impl fmt::Debug for StealthVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("StealthVersion(..)")
    }
}
