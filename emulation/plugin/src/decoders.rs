// SPDX-License-Identifier: GPL-2.0-only

//! The HDM decoders through which the guest maps its pool (CXL 3.1, section 8.2.4.20).
//!
//! A line's address is in its nonce, and says where its plaintext is. So the guest may take the pool
//! down and map it again, whole or in parts, but each byte must come back to the address it had.

use std::ffi::CStr;
use std::ops::Range;

use toleo_engine::{POOL_UNIT, Stop};

/// QEMU's name for the page of CXL component registers that has the decoders.
pub(crate) const REGISTERS: &CStr = c".cache_mem";

const HDM_CAPABILITY: u32 = 5;
const COMMITTED: u32 = 1 << 10;
const INTERLEAVE_WAYS: u32 = 0xf0;

/// Checks a component's decoders, given its registers by their offsets in that page.
pub(crate) fn check(pool: &Range<u64>, register: impl Fn(u64) -> u32) -> Result<(), Stop> {
    let mut headers = (1..=register(0) >> 24).map(|index| register(4 * u64::from(index)));
    let Some(header) = headers.find(|header| header & 0xffff == HDM_CAPABILITY) else {
        return Ok(());
    };
    let block = u64::from(header >> 20);
    // Where the device's next byte belongs.
    let mut home = pool.start;
    for index in 0..(2 * (register(block) & 0xf)).max(1) {
        let decoder = block + 0x10 + 0x20 * u64::from(index);
        // A host bridge keeps its targets in the low bits of what is a device's skip.
        let field = |offset| {
            let [low, high] = [0, 4].map(|half| u64::from(register(decoder + offset + half)));
            (high << 32 | low) / POOL_UNIT * POOL_UNIT
        };
        let (base, size, control, skip) =
            (field(0), field(8), register(decoder + 0x10), field(0x14));
        home = home.saturating_add(skip);
        let is_home = base == home && control & INTERLEAVE_WAYS == 0;
        home = home.saturating_add(size);
        if control & COMMITTED != 0 && size > 0 && !(is_home && home <= pool.end) {
            return Err(Stop::Failed(format!(
                "the guest has mapped its pool anew at {base:#x}, where it would be unprotected: map \
                 its parts in their order from {:#x}, with no interleave",
                pool.start
            )));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each decoder is its base in the pool, its size and its skip, all in units, and its control.
    fn is_accepted(decoders: &[([u64; 3], u32)]) -> bool {
        const START: u64 = 17 * POOL_UNIT;
        let mut page = [0; 1024];
        (page[0], page[1], page[2], page[0x80]) = (2 << 24 | 1, 0x80 << 20 | 2, 0x200 << 20 | 5, 2);
        for (words, ([base, size, skip], control)) in page[0x84..].chunks_mut(8).zip(decoders) {
            for (at, bytes) in
                [(0, START + base * POOL_UNIT), (2, size * POOL_UNIT), (5, skip * POOL_UNIT + 1)]
            {
                (words[at], words[at + 1]) = (bytes as u32, (bytes >> 32) as u32);
            }
            words[4] = *control;
        }
        check(&(START..START + 4 * POOL_UNIT), |offset| page[offset as usize / 4]).is_ok()
    }

    #[test]
    fn every_byte_must_keep_its_address() {
        assert!(is_accepted(&[]) && is_accepted(&[([0, 4, 0], COMMITTED)]));
        assert!(is_accepted(&[([0, 1, 0], COMMITTED), ([2, 2, 1], COMMITTED), ([9, 9, 9], 0)]));
        for moved in [[1, 1, 0], [0, 1, 1], [0, 5, 0]] {
            assert!(!is_accepted(&[(moved, COMMITTED)]), "{moved:?}");
        }
        assert!(!is_accepted(&[([0, 1, 0], COMMITTED), ([0, 1, 0], COMMITTED)]));
        assert!(!is_accepted(&[([0, 4, 0], COMMITTED | 0x10)]));
    }
}
