//! Any use of the DOE mailbox's registers. After an abort it must work again.

#![no_main]

use libfuzzer_sys::fuzz_target;
use toleo_abi::cxl::doe::{ABORT, CONTROL, GO, READY, STATUS, WRITE};
use toleo_server::{Function, Region};

const DOE: usize = 0x210;

fuzz_target!(|steps: Vec<(u8, Vec<u32>)>| {
    let identity = toleo_fuzz::IDENTITY.clone();
    let mut function = Function::with_identity(toleo_fuzz::host(), identity).unwrap();
    let mut write = |register: usize, word: u32| {
        function.write(Region::Config, (DOE + register) as u64, &word.to_le_bytes()).unwrap();
    };
    for (kind, words) in steps {
        // Half of the steps are whole objects, which chance would seldom make.
        if let Some(protocol) = [1, 0x1_0001, 0x2_0001, 0x2_1e98].get(usize::from(kind) / 32) {
            let header = [*protocol, words.len() as u32 + 2];
            header.into_iter().chain(words).for_each(|word| write(WRITE, word));
            write(CONTROL, GO);
        } else {
            words.into_iter().for_each(|word| write(usize::from(kind) % 24, word));
        }
    }
    for (register, word) in [(CONTROL, ABORT), (WRITE, 1), (WRITE, 3), (WRITE, 0), (CONTROL, GO)] {
        write(register, word);
    }
    let mut status = [0; 4];
    function.read(Region::Config, (DOE + STATUS) as u64, &mut status).unwrap();
    assert_eq!(u32::from_le_bytes(status), READY);
});
