//! The shared pool, which the device deals out to its hosts in blocks.

use super::{PAGE_SIZE, Pfn};

/// Bytes in a block. It is the unit in which Linux brings memory online on x86-64.
pub const BLOCK_SIZE: u64 = 128 << 20;
/// Pages in a block.
pub const BLOCK_PAGES: u64 = BLOCK_SIZE / PAGE_SIZE as u64;
/// The most blocks in a pool.
pub const MAX_BLOCKS: usize = 960;

/// One host's view of the pool: the output of
/// [`POOL_STATUS`](super::mailbox::opcode::POOL_STATUS), and of the ioctl of that name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status {
    /// Where this host has block 0. The others follow it.
    pub first: Pfn,
    /// Blocks in the pool, or zero if this host does not share one.
    pub blocks: u64,
    /// Those that no host owns.
    pub free: u64,
    /// A bit for each block that this host owns.
    pub owned: [u64; MAX_BLOCKS / 64],
}

impl Status {
    /// That of a host with no shared pool.
    pub const NONE: Self = Self { first: Pfn(0), blocks: 0, free: 0, owned: [0; MAX_BLOCKS / 64] };
    /// 64-bit words in the payload, which has the fields in their order.
    pub const WORDS: usize = 3 + MAX_BLOCKS / 64;

    /// The payload.
    pub fn to_words(self) -> [u64; Self::WORDS] {
        let head = [self.first.0, self.blocks, self.free];
        core::array::from_fn(|i| head.get(i).copied().unwrap_or_else(|| self.owned[i - head.len()]))
    }

    /// Reads the payload.
    pub const fn from_words([first, blocks, free, owned @ ..]: [u64; Self::WORDS]) -> Self {
        Self { first: Pfn(first), blocks, free, owned }
    }

    /// Whether this host owns a block.
    pub fn owns(&self, block: u64) -> bool {
        self.owned.get((block / 64) as usize).is_some_and(|word| word >> (block % 64) & 1 == 1)
    }

    /// The first frame of one of the pool's blocks.
    pub const fn frame(&self, block: u64) -> Pfn {
        Pfn(self.first.0 + block * BLOCK_PAGES)
    }
}
