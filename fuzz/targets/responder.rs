//! Any SPDM messages: at first, after the negotiation, and within a session.

#![no_main]

use std::time::SystemTime;

use libfuzzer_sys::fuzz_target;
use toleo_fuzz::{IDENTITY, Wire};
use toleo_spdm::{Connection, Responder, Session, Transport, Trust, doe};

fuzz_target!(|input: (u8, Vec<(u8, Vec<u8>)>)| {
    let (start, messages) = input;
    let wire = &mut Wire(Responder::with_port(IDENTITY.clone()), |_: &mut Vec<u8>| ());
    let trust = Trust::Key(IDENTITY.public());
    let connection =
        (start >= 64).then(|| Connection::open(wire, &trust, SystemTime::now(), true).unwrap());
    let mut session =
        connection.filter(|_| start >= 128).map(|it| Session::open(wire, &it).unwrap());
    for (way, message) in messages {
        let response = match (way % 4, &mut session) {
            (0, _) => wire.exchange(&doe::wrap(doe::SECURED_SPDM, &message)).map(|_| None),
            (1, _) | (_, None) => {
                wire.exchange(&doe::wrap(doe::SPDM, &message)).map(|it| Some(it[9]))
            }
            (_, Some(session)) => session.exchange(wire, &message).map(|it| Some(it[1])),
        };
        if let Ok(Some(code)) = response {
            assert!(code == 0x7f || code | 0x80 == message[1]);
        }
    }
});
