//! Each bad request gets the specification's error. Numbers are written out, as DSP0274 has them.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use toleo_spdm::{Error, Refusal, Session, Transport, doe};

use crate::rig::Wire;

/// The requests of an honest host, up to its KEY_EXCHANGE.
fn requests() -> Vec<Vec<u8>> {
    let wire = &mut Wire::new();
    let mut connection = wire.connect().unwrap();
    connection.challenge(wire).and_then(|()| connection.measurements(wire)).unwrap();
    Session::open(wire, &connection).unwrap();
    wire.seen.iter().step_by(2).take(8).map(|object| object[8..].to_vec()).collect()
}

fn after(requests: &[Vec<u8>]) -> Wire {
    let mut wire = Wire::new();
    requests.iter().for_each(|request| assert_ne!(wire.ask(request)[1], 0x7f));
    wire
}

#[test]
fn a_request_that_is_cut_short_or_too_long_changes_nothing() {
    let requests = requests();
    for (done, request) in requests.iter().enumerate() {
        let mut wire = after(&requests[..done]);
        for length in (0..request.len()).step_by(4) {
            assert_eq!(wire.ask(&request[..length])[1..], [0x7f, 0x01, 0], "{done} {length}");
        }
        assert_eq!(wire.ask(&[&request[..], &[0; 4]].concat())[1..], [0x7f, 0x01, 0]);
        assert_eq!(wire.ask(&[&request[..], &[0; 4096]].concat())[1..], [0x7f, 0x0e, 0]);
        assert_eq!(wire.ask(&[&[0x11], &request[1..]].concat())[1..], [0x7f, 0x41, 0]);
        assert_eq!(wire.ask(request)[1], request[1] & 0x7f);
    }
}

#[test]
fn a_request_out_of_order_is_unexpected() {
    let requests = requests();
    for done in 0..=3 {
        let mut wire = after(&requests[..done]);
        for (index, request) in requests.iter().enumerate().skip(1) {
            if index.min(3) != done {
                assert_eq!(wire.ask(request)[1..], [0x7f, 0x04, 0], "{index} after {done}");
            }
        }
    }
    let wire = &mut Wire::new();
    let mut session = wire.session().unwrap();
    for code in [0xe5, 0xe8, 0xe9, 0xec] {
        assert_eq!(wire.ask(&[0x12, code, 0, 0]), [0x12, 0x7f, 0x0b, 0]);
    }
    assert_eq!(wire.ask(&[0x12, 0xe6, 0, 0]), [0x12, 0x7f, 0x07, 0xe6]);
    for index in [0, 1, 2, 5, 7] {
        assert_eq!(session.exchange(wire, &requests[index]).unwrap()[1..], [0x7f, 0x04, 0]);
    }
    assert_eq!(session.exchange(wire, &[0x12, 0xe9, 3, 0]).unwrap(), [0x12, 0x7f, 0x01, 0]);
    session.heartbeat(wire).unwrap();
}

#[test]
fn a_small_requester_gets_the_chain_in_parts_and_is_told_what_does_not_fit() {
    let mut requests = requests();
    requests[1][12..20].copy_from_slice(&[64, 0, 0, 0, 64, 0, 0, 0]);
    let mut wire = after(&requests[..4]);
    assert_eq!(wire.ask(&requests[4])[4..6], [56, 0]);
    assert_eq!(wire.ask(&requests[5]), [0x12, 0x7f, 0x0d, 0, 182, 0, 0, 0]);
}

#[test]
fn a_share_off_the_curve_and_a_ninth_session_are_refused() {
    let mut requests = requests();
    requests[7][50] ^= 1;
    assert_eq!(after(&requests[..3]).ask(&requests[7]), [0x12, 0x7f, 0x01, 0]);
    let wire = &mut Wire::new();
    let connection = wire.connect().unwrap();
    (0..8).for_each(|_| drop(Session::open(wire, &connection).unwrap()));
    let ninth = Session::open(wire, &connection);
    assert!(matches!(ninth, Err(Error::Refused { refusal: Refusal::SESSION_LIMIT, .. })));
    wire.session().unwrap();
}

#[test]
fn any_change_to_a_request_gets_an_answer() {
    let requests = requests();
    let config = ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    };
    let changes = prop::collection::vec((any::<usize>(), any::<u8>()), 1..4);
    proptest!(config, |(index in 0..8_usize, changes in changes, is_secured: bool)| {
        let (mut wire, mut request) = (after(&requests[..index.min(3)]), requests[index].clone());
        changes.into_iter().for_each(|(at, byte)| request[at % requests[index].len()] = byte);
        let protocol = if is_secured { doe::SECURED_SPDM } else { doe::SPDM };
        let response = wire.exchange(&doe::wrap(protocol, &request)).unwrap();
        prop_assert!([0x7f, request[1] & 0x7f].contains(&response[9]));
    });
}
