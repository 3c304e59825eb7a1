//! What a requester gets from an honest device, and from one whose messages are changed.

use std::time::Duration;

use toleo_spdm::ide::Direction::{Receive, Transmit};
use toleo_spdm::{Error, Refusal, Responder, Session, Transport};

use crate::rig::{IDENTITY, Wire, managing};

/// Of "abc", from FIPS 180.
const SHA_384: &str = "cb00753f45a35e8bb5a03d699ac65007272c32ab0eded1631a8b605a43ff5bed8086072ba1e7cc2358baeca134c825a7";

fn everything(wire: &mut Wire) -> Result<Vec<String>, Error> {
    let mut connection = wire.connect()?;
    connection.challenge(wire)?;
    let signed = connection.measurements(wire)?;
    let mut session = Session::open(wire, &connection)?;
    session.heartbeat(wire)?;
    session.update_keys(wire)?;
    assert_eq!(session.measurements(wire)?, signed);
    session.end(wire)?;
    Ok(signed.iter().map(|it| format!("{} {}", it.kind(), it.value())).collect())
}

#[test]
fn a_change_to_any_message_in_either_direction_is_caught() {
    let mut honest = Wire::new();
    assert_eq!(
        everything(&mut honest).unwrap(),
        [format!("firmware {SHA_384}"), "firmware_version 7.1".into()]
    );
    assert_eq!(honest.seen.len(), 28);
    for (place, object) in honest.seen.iter().enumerate() {
        // The last three bytes may be DOE's padding.
        for byte in [8 + 2, (8 + object.len()) / 2, object.len() - 4] {
            let mut wire = Wire { flip: Some((place, byte)), ..Wire::new() };
            assert!(everything(&mut wire).is_err(), "byte {byte} of object {place}");
        }
    }
}

#[test]
fn a_recorded_device_convinces_no_later_host() {
    struct Replay(std::vec::IntoIter<Vec<u8>>);
    impl Transport for Replay {
        type Error = Error;
        fn exchange(&mut self, _: &[u8]) -> Result<Vec<u8>, Error> {
            Ok(self.0.nth(1).unwrap())
        }
    }
    let mut wire = Wire::new();
    let connection = wire.connect().unwrap();
    wire.seen.clear();
    connection.measurements(&mut wire).and_then(|_| Session::open(&mut wire, &connection)).unwrap();
    let replay = &mut Replay(wire.seen.into_iter());
    assert!(matches!(
        connection.measurements(replay),
        Err(Error::Unproven("the device's signature"))
    ));
    assert!(matches!(
        Session::open(replay, &connection),
        Err(Error::Unproven("the device's signature"))
    ));
}

#[test]
fn a_port_gets_its_keys_unseen_and_loses_them_with_the_session() {
    let wire = &mut Wire::new();
    let mut session = wire.session().unwrap();
    session.query_port(wire).unwrap();
    for _ in 0..2 {
        let keys = session.key_port(wire).unwrap();
        for (key, direction) in keys.iter().zip([Receive, Transmit]) {
            assert_eq!(
                wire.responder.take_key_change(direction).unwrap().unwrap().bytes,
                key.bytes
            );
            let word = [3, 2, 1, 0].map(|index| key.bytes[index]);
            assert!(!wire.seen.concat().windows(4).any(|seen| seen == word));
        }
        assert!(wire.responder.take_key_change(Receive).is_none());
    }
    session.end(wire).unwrap();
    assert!(matches!(wire.responder.take_key_change(Receive), Some(None)));
}

#[test]
fn only_the_ports_own_session_can_key_it() {
    let wire = &mut Wire::new();
    let connection = wire.connect().unwrap();
    let [mut owner, mut other] = [(); 2].map(|()| Session::open(wire, &connection).unwrap());
    owner.key_port(wire).unwrap();
    wire.responder.take_key_change(Receive).unwrap();
    let stop = managing(&[5, 0, 0, 0, 0, 0x80, 0]);
    assert!(matches!(
        other.key_port(wire),
        Err(Error::Refused { refusal: Refusal::UNEXPECTED, .. })
    ));
    assert_eq!(other.exchange(wire, &stop).unwrap(), [0x12, 0x7f, 0x04, 0]);
    assert_eq!(wire.ask(&stop), [0x12, 0x7f, 0x0b, 0]);
    other.end(wire).unwrap();
    assert!(wire.responder.take_key_change(Receive).is_none());

    // GET_KEY is not offered, and one key cannot serve both directions.
    assert_eq!(
        owner.exchange(wire, &managing(&[7, 0, 0, 0, 0, 0x80, 0])).unwrap()[1..3],
        [0x7f, 1]
    );
    let statuses = [0x88, 0x8a].map(|flags| {
        let program = [&[2, 0, 0, 0, 0, flags, 0][..], &[7; 44]].concat();
        owner.exchange(wire, &managing(&program)).unwrap()[16]
    });
    assert_eq!(statuses, [0, 1]);

    let wire = &mut Wire::to(Responder::new(IDENTITY.clone()));
    let refused = wire.session().unwrap().key_port(wire);
    assert!(matches!(refused, Err(Error::Refused { refusal: Refusal::UNSUPPORTED, .. })));
}

#[test]
fn a_session_lapses_after_two_silent_periods() {
    let wire = &mut Wire::new();
    let mut session = wire.session().unwrap();
    for (seconds, lives) in [(480, true), (480, true), (481, false)] {
        wire.now += Duration::from_secs(seconds);
        assert_eq!(session.heartbeat(wire).is_ok(), lives);
    }
}

#[test]
fn a_replayed_record_ends_its_session() {
    let wire = &mut Wire::new();
    let mut session = wire.session().unwrap();
    session.key_port(wire).unwrap();
    let recorded = wire.seen[wire.seen.len() - 2].clone();
    wire.exchange(&recorded).unwrap();
    assert!(matches!(wire.responder.take_key_change(Receive), Some(None)));
    assert_eq!(wire.exchange(&recorded).unwrap()[8..], [0x12, 0x7f, 0x06, 0]);
    assert!(matches!(session.heartbeat(wire), Err(Error::Tampered)));
}
