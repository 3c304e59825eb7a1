//! Which tier a line lies in.

use toleo_abi::LineAddr;
use toleo_stats::Tier;

/// The pool's first line. It lies above all local RAM.
#[derive(Clone, Copy)]
pub(crate) struct PoolStart(pub(crate) LineAddr);

impl PoolStart {
    pub(crate) const NONE: Self = Self(LineAddr(u64::MAX));

    #[inline]
    pub(crate) const fn tier(self, line: LineAddr) -> Tier {
        if line.0 < self.0.0 { Tier::Local } else { Tier::Pool }
    }
}
