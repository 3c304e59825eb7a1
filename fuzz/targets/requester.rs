//! Any changes to a device's responses, and any file of certificates.

#![no_main]

use std::time::SystemTime;

use libfuzzer_sys::fuzz_target;
use toleo_fuzz::{IDENTITY, Wire};
use toleo_spdm::{Connection, Identity, Responder, Session, Trust};

fuzz_target!(|input: (u8, Vec<(u16, u8)>, Vec<u8>)| {
    let (mut honest, changes, file) = (input.0 % 10, input.1, input.2);
    Trust::parse(&file).ok();
    Identity::from_files(&file, std::slice::from_ref(&file), SystemTime::now()).ok();

    let change = |object: &mut Vec<u8>| {
        if honest == 0 {
            let length = object.len();
            changes.iter().for_each(|&(at, byte)| object[usize::from(at) % length] = byte);
        }
        honest = honest.wrapping_sub(1);
    };
    let wire = &mut Wire(Responder::new(IDENTITY.clone()), change);
    if let Ok(mut connection) =
        Connection::open(wire, &Trust::Key(IDENTITY.public()), SystemTime::now(), true)
    {
        connection.challenge(wire).ok();
        if let Ok(all) = connection.measurements(wire) {
            assert!(all.len() == 1 && all[0].value() == "1");
        }
        Session::open(wire, &connection).ok();
    }
});
