//! CXL_IDE_KM's objects, byte for byte, against the tables in section 11.4 of the CXL specification.

use toleo_spdm::Session;
use toleo_spdm::ide::Direction::Receive;

use crate::rig::{Wire, managing};

/// For the receiving side: with the default IV or in containment mode, and without.
const WITH_OPTION: u8 = 0x88;
const PLAIN: u8 = 0x80;
const DEFAULT_IV: [u8; 12] = [0, 0, 0, 0x80, 0, 0, 0, 0, 1, 0, 0, 0];

struct Host(Wire, Session);

impl Host {
    fn new() -> Self {
        let mut wire = Wire::new();
        let session = wire.session().unwrap();
        Self(wire, session)
    }

    /// The answer's object. `None` for an ERROR.
    fn send(&mut self, object: &[u8]) -> Option<Vec<u8>> {
        let response = self.1.exchange(&mut self.0, &managing(object)).unwrap();
        (response[1] != 0x7f).then(|| response[12..].to_vec())
    }

    fn query(&mut self) -> Vec<u8> {
        self.send(&[0, 0, 0]).unwrap()
    }

    /// Returns the status.
    fn program(&mut self, flags: u8, key: u8, iv: &[u8]) -> u8 {
        self.send(&[&[2, 0, 0, 0, 0, flags, 0][..], &[key; 32], iv].concat()).unwrap()[4]
    }

    fn go(&mut self, flags: u8) -> bool {
        self.send(&[4, 0, 0, 0, 0, flags, 0]).is_some()
    }

    /// The first byte and the count of the receiving side's key, if it has changed to one.
    fn new_key(&mut self) -> Option<(u8, u64)> {
        self.0.responder.take_key_change(Receive)?.map(|key| (key.bytes[0], key.counter))
    }
}

#[test]
fn a_query_gives_the_whole_capability_structure() {
    let mut host = Host::new();
    let idle = host.query();
    assert_eq!(
        (idle.len(), &idle[..8], idle[16]),
        (8 + 32, &[1, 0, 0, 0, 0, 0, 0, 0x41][..], 0x44)
    );
    host.1.key_port(&mut host.0).unwrap();
    assert_eq!(host.query()[16], 0x11);
}

#[test]
fn a_key_needs_its_sessions_query_and_an_empty_slot() {
    let mut host = Host::new();
    assert_eq!(host.program(WITH_OPTION, 1, &[0; 12]), 1);
    assert!(!host.go(WITH_OPTION));
    host.query();
    assert_eq!([2, 3].map(|key| host.program(WITH_OPTION, key, &[0; 12])), [0, 1]);
    assert!(host.go(WITH_OPTION) && !host.go(WITH_OPTION));
    assert_eq!(host.new_key(), Some((2, 1)));
    assert_eq!(host.program(WITH_OPTION, 3, &[0; 12]), 0);

    host.1 = host.0.session().unwrap();
    assert_eq!(host.program(WITH_OPTION, 4, &[0; 12]), 1);
}

#[test]
fn a_key_of_another_length_place_or_iv_is_answered_and_not_taken() {
    let mut host = Host::new();
    host.query();
    let right = [&[2, 0, 0, 0, 0, PLAIN, 0][..], &[7; 32], &DEFAULT_IV].concat();
    // The stream, the sub-stream, the port, and each word of the IV.
    let changed = [3, 5, 6, 39, 43, 47].map(|at| {
        let mut object = right.clone();
        object[at] ^= 0x10;
        object
    });
    let resized = [7, 39, 50, 55].map(|length| [&right[..], &[0; 4]].concat()[..length].to_vec());
    for object in changed.iter().chain(&resized) {
        assert_eq!(host.send(object).unwrap(), [3, 0, 0, object[3], 1, object[5], object[6]]);
        assert!(!host.go(PLAIN));
    }
    assert!(host.send(&right).unwrap()[4] == 0 && host.go(PLAIN));
    assert_eq!(host.new_key(), Some((7, 1)));
}

#[test]
fn an_active_side_keeps_its_mode_until_it_is_stopped() {
    for (first, other, status) in [(WITH_OPTION, PLAIN, 0x41), (PLAIN, WITH_OPTION, 0x42)] {
        let mut host = Host::new();
        host.query();
        assert!(host.program(WITH_OPTION, 1, &[0; 12]) == 0 && host.go(first));
        host.new_key().unwrap();
        assert!(host.program(WITH_OPTION, 2, &[0; 12]) == 0 && !host.go(other));
        assert_eq!((host.new_key(), host.query()[16]), (None, status));
        assert!(host.go(first) && host.new_key() == Some((2, 1)));

        assert_eq!(host.program(WITH_OPTION, 3, &[0; 12]), 0);
        host.send(&[5, 0, 0, 0, 0, PLAIN, 0]).unwrap();
        assert!(!host.go(other));
        assert!(host.program(WITH_OPTION, 4, &[0; 12]) == 0 && host.go(other));
    }
}
