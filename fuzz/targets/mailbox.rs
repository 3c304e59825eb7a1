//! Any mailbox command ends, with an output that fits the payload.

#![no_main]

use libfuzzer_sys::fuzz_target;
use toleo_abi::mailbox::{self, COMMAND, CONTROL, PAYLOAD};
use toleo_server::{Function, Region};

const MAILBOX: u64 = 0x1_0100;

fuzz_target!(|commands: Vec<(u16, Option<u32>, Vec<u8>)>| {
    let mut function = Function::new(toleo_fuzz::host()).unwrap();
    for (opcode, claimed, input) in commands {
        let command =
            mailbox::command(opcode, claimed.map_or(input.len(), |length| length as usize));
        for (offset, bytes) in
            [(PAYLOAD, &input[..]), (COMMAND, &command.to_le_bytes()), (CONTROL, &[1])]
        {
            function.write(Region::Registers, MAILBOX + offset as u64, bytes).unwrap();
        }
        let [control, command] = [CONTROL, COMMAND].map(|offset| {
            let mut word = [0; 8];
            function.read(Region::Registers, MAILBOX + offset as u64, &mut word).unwrap();
            u64::from_le_bytes(word)
        });
        assert!(control & 1 == 0 && mailbox::payload_length(command) <= 2048);
    }
});
