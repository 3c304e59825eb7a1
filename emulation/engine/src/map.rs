//! Where local RAM and the pool lie in the guest's physical address space.

use std::ops::Range;

use toleo_abi::{LineAddr, PAGE_SIZE, Pfn};

use crate::Tier;

/// RAM beyond this many bytes lies above 4 GiB, to leave room for devices.
pub const LOW_RAM_LIMIT: u64 = 2 << 30;
const HIGH_RAM_START: u64 = 4 << 30;
/// CXL decodes addresses in units of this size, so a pool is a multiple of it.
pub const POOL_UNIT: u64 = 256 << 20;
/// The largest pool. The LLC numbers lines in 32 bits, which reach 256 GiB, and RAM may take 130.
pub const MAX_POOL: u64 = 120 << 30;
/// What QEMU keeps between RAM and the first CXL window, for its host bridges' registers.
const BRIDGE_REGISTERS: u64 = 1 << 20;

/// The guest's memory, as QEMU lays it out.
///
/// An *offset* counts bytes with no gaps: through local RAM, and then through the pool.
#[derive(Clone, Copy, Debug)]
pub struct MemoryMap {
    size: u64,
    pool_size: u64,
    /// All ones if there is no pool.
    pool_start: u64,
}

impl Default for MemoryMap {
    /// No memory at all.
    fn default() -> Self {
        Self::new(0)
    }
}

impl MemoryMap {
    /// The map of a guest with `size` bytes of local RAM, and no pool.
    pub const fn new(size: u64) -> Self {
        Self { size, pool_size: 0, pool_start: u64::MAX }
    }

    /// The same with a pool of this many bytes, which fills the first CXL window. Zero is no pool.
    #[must_use]
    pub const fn with_pool(self, bytes: u64) -> Self {
        let ram_end = HIGH_RAM_START + self.size.saturating_sub(LOW_RAM_LIMIT);
        let window = (ram_end + BRIDGE_REGISTERS).next_multiple_of(POOL_UNIT);
        Self { pool_size: bytes, pool_start: if bytes > 0 { window } else { u64::MAX }, ..self }
    }

    /// Bytes of local RAM.
    pub const fn size(self) -> u64 {
        self.size
    }

    /// Bytes in the pool.
    pub const fn pool_size(self) -> u64 {
        self.pool_size
    }

    /// Bytes in both tiers.
    pub const fn total_size(self) -> u64 {
        self.size + self.pool_size
    }

    /// The pool's physical addresses.
    pub fn pool(self) -> Option<Range<u64>> {
        (self.pool_size > 0).then(|| self.pool_start..self.pool_start + self.pool_size)
    }

    /// The tier of a frame that is in the map.
    #[inline]
    pub fn tier(self, pfn: Pfn) -> Tier {
        if pfn.address() >= self.pool_start { Tier::Pool } else { Tier::Local }
    }

    /// The offset of a physical address. `None` if it is in neither tier.
    #[inline]
    pub fn offset(self, address: u64) -> Option<u64> {
        let offset = match address {
            ..LOW_RAM_LIMIT => address,
            HIGH_RAM_START.. => address - (HIGH_RAM_START - LOW_RAM_LIMIT),
            _ => return None,
        };
        if offset < self.size {
            return Some(offset);
        }
        let in_pool = address.checked_sub(self.pool_start).filter(|&it| it < self.pool_size);
        in_pool.map(|offset| self.size + offset)
    }

    /// The physical address at an offset.
    pub(crate) fn address(self, offset: u64) -> u64 {
        match offset {
            _ if offset >= self.size => self.pool_start + (offset - self.size),
            ..LOW_RAM_LIMIT => offset,
            _ => offset + (HIGH_RAM_START - LOW_RAM_LIMIT),
        }
    }

    /// The address after the last byte of memory.
    #[doc(hidden)]
    pub fn end(self) -> u64 {
        self.address(self.total_size() - 1) + 1
    }

    pub(crate) fn has(self, pfn: Pfn) -> bool {
        pfn.0.checked_mul(PAGE_SIZE as u64).and_then(|address| self.offset(address)).is_some()
    }

    #[inline]
    pub(crate) fn line_offset(self, line: LineAddr) -> usize {
        self.offset(line.address()).expect("the engine lets only RAM through") as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pool_lies_in_the_first_window_and_offsets_have_no_gaps() {
        for (size, start) in
            [(512 << 20, 0x1_1000_0000), (2303 << 20, 0x1_1000_0000), (3 << 30, 0x1_5000_0000)]
        {
            let map = MemoryMap::new(size).with_pool(1 << 30);
            assert_eq!(
                (map.pool(), map.end()),
                (Some(start..start + (1 << 30)), start + (1 << 30))
            );
            assert_eq!([start - 1, map.end(), u64::MAX].map(|it| map.offset(it)), [None; 3]);
            for offset in [0, size - 1, size, map.total_size() - 1] {
                assert_eq!(map.offset(map.address(offset)), Some(offset));
                let tier = map.tier(Pfn::containing(map.address(offset)));
                assert_eq!(tier == Tier::Pool, offset >= size);
            }
        }
        assert!(MemoryMap::new(128 << 30).with_pool(MAX_POOL).end() / 64 < u32::MAX.into());
    }
}
