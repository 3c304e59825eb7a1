//! Any access to the MMRs, and to the component and device registers below them.

#![no_main]

use libfuzzer_sys::fuzz_target;
use toleo_server::Region;

fuzz_target!(|input: (u8, Vec<(u16, Vec<u8>)>)| {
    let block = [0x2_0000, 0x2_0000, 0x1_0000, 0][usize::from(input.0 % 4)];
    toleo_fuzz::access(Region::Registers, block, input.1);
});
