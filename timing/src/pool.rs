//! Which tier a line lies in.

use toleo_abi::{LINES_PER_PAGE, LineAddr};
use toleo_stats::Tier;

/// The pool's first line. It lies above all local RAM.
#[derive(Clone, Copy)]
pub struct PoolStart(pub LineAddr);

impl PoolStart {
    /// There is no pool.
    pub const NONE: Self = Self(LineAddr(u64::MAX));

    /// The tier of a line.
    #[inline]
    pub const fn tier(self, line: LineAddr) -> Tier {
        if line.0 < self.0.0 { Tier::Local } else { Tier::Pool }
    }
}

/// How a simulation gives pages to the pool.
#[derive(Clone, Copy)]
pub enum Placement {
    /// Those from this line on.
    Address(PoolStart),
    /// So much of any run of pages.
    Share(f64),
}

impl Placement {
    /// For a line in the copy of the workload that lies `offset` lines up.
    #[inline]
    pub(crate) fn tier(self, line: u64, offset: u64) -> Tier {
        match self {
            Self::Address(start) => start.tier(LineAddr(line)),
            Self::Share(0.0) => Tier::Local,
            Self::Share(share) => {
                // Multiples of the golden ratio lie as evenly as any can.
                let page = line.wrapping_add(offset) / LINES_PER_PAGE as u64;
                let place =
                    (page.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as f64 / (1_u64 << 32) as f64;
                if place < share { Tier::Pool } else { Tier::Local }
            }
        }
    }
}
