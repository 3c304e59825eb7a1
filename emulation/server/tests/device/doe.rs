//! The DOE mailbox and the power state, by their registers, and the socket for other requesters.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::SystemTime;

use toleo_server::{Device, Function, Region};
use toleo_spdm::{Connection, Error, Identity, Refusal, Session, Transport, Trust};
use toleo_trip::Config;

const CONTROL: u64 = 0x218;
const STATUS: u64 = 0x21c;
const WRITE: u64 = 0x220;
const READ: u64 = 0x224;
const READY: u32 = 1 << 31;
const TABLE_ACCESS: u32 = 0x2_1e98;

struct Mailbox(Function, Trust);

impl Mailbox {
    fn new() -> Self {
        let (device, identity) =
            (Device::new(Config::default()).unwrap(), Identity::generate().unwrap());
        let trust = Trust::Key(identity.public());
        Self(Function::with_identity(device.admit().unwrap(), identity).unwrap(), trust)
    }

    fn get(&self, offset: u64) -> u32 {
        let mut bytes = [0; 4];
        self.0.read(Region::Config, offset, &mut bytes).unwrap();
        u32::from_le_bytes(bytes)
    }

    fn set(&mut self, offset: u64, value: u32) {
        self.0.write(Region::Config, offset, &value.to_le_bytes()).unwrap();
    }

    /// Returns the status.
    fn send(&mut self, words: &[u32]) -> u32 {
        words.iter().for_each(|&word| self.set(WRITE, word));
        self.set(CONTROL, 1 << 31);
        self.get(STATUS)
    }

    fn receive(&mut self) -> Vec<u32> {
        let mut words = Vec::new();
        while words.get(1).is_none_or(|&length| words.len() < length as usize) {
            assert_ne!(self.get(STATUS) & READY, 0);
            words.push(self.get(READ));
            self.set(READ, 0);
        }
        words
    }

    fn ask(&mut self, words: &[u32]) -> Vec<u32> {
        assert_eq!(self.send(words), READY);
        self.receive()
    }
}

impl Transport for Mailbox {
    type Error = Error;

    fn exchange(&mut self, object: &[u8]) -> Result<Vec<u8>, Error> {
        let words = object.chunks(4).map(|word| u32::from_le_bytes(word.try_into().unwrap()));
        Ok(self.ask(&Vec::from_iter(words)).into_iter().flat_map(u32::to_le_bytes).collect())
    }
}

#[test]
fn discovery_lists_four_protocols() {
    let mut mailbox = Mailbox::new();
    let listed = [0, 1, 2, 3, 4].map(|index| mailbox.ask(&[1, 3, index])[2]);
    assert_eq!(listed, [0x0100_0001, 0x0201_0001, 0x0302_0001, TABLE_ACCESS, 0xff_ffff]);
}

#[test]
fn a_second_request_is_busy_until_the_first_response_is_read() {
    let mut mailbox = Mailbox::new();
    assert_eq!([mailbox.send(&[1, 3, 0]), mailbox.send(&[1, 3, 3])], [READY, READY | 1]);
    assert_eq!((mailbox.receive()[2], mailbox.get(STATUS)), (0x0100_0001, READY));
    assert_eq!(
        (mailbox.receive()[2], mailbox.get(STATUS), mailbox.get(READ)),
        (TABLE_ACCESS, 0, 0)
    );
}

#[test]
fn an_error_lasts_until_an_abort_and_a_wrong_length_is_discarded() {
    let mut mailbox = Mailbox::new();
    for discarded in [&[][..], &[1], &[1, 4, 0], &[1, 3, 0, 0], &[1, 0, 0]] {
        assert_eq!(mailbox.send(discarded), 0);
    }
    for failing in [&[0x7_0001, 3, 0][..], &[TABLE_ACCESS, 3, 7 << 16], &[1, 2], &[0; 5000]] {
        assert_eq!([mailbox.send(failing), mailbox.send(&[1, 3, 0])], [4, 4]);
        mailbox.set(CONTROL, 1);
        assert_eq!(mailbox.send(&[1, 3, 0]), READY);
        mailbox.set(WRITE, 1);
        mailbox.set(CONTROL, 1);
        assert_eq!(
            (mailbox.get(STATUS), mailbox.get(CONTROL), mailbox.ask(&[1, 3, 3]).len()),
            (0, 0, 3)
        );
    }
}

#[test]
fn a_guest_can_attest_but_has_no_port_and_a_reset_ends_its_session() {
    let mailbox = &mut Mailbox::new();
    for _ in 0..2 {
        let connection =
            Connection::open(mailbox, &mailbox.1.clone(), SystemTime::now(), true).unwrap();
        let mut session = Session::open(mailbox, &connection).unwrap();
        assert!(matches!(
            session.key_port(mailbox),
            Err(Error::Refused { refusal: Refusal::UNSUPPORTED, .. })
        ));
        mailbox.0.reset();
        assert!(session.heartbeat(mailbox).is_err());
    }
}

#[test]
fn the_power_state_is_d0_or_d3() {
    let mut mailbox = Mailbox::new();
    let states = [1, 3, 2, 0].map(|state| {
        mailbox.set(0x94, state);
        mailbox.get(0x94)
    });
    assert_eq!(states, [8, 11, 11, 8]);
}

#[test]
fn the_socket_for_requesters_outlives_each_of_them() {
    let (listener, identity) =
        (TcpListener::bind("127.0.0.1:0").unwrap(), Identity::generate().unwrap());
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || toleo_server::serve_spdm(&listener, identity));
    let converse = |header: [u32; 3], payload: &[u8]| {
        let (mut socket, mut reply) = (TcpStream::connect(address).unwrap(), Vec::new());
        socket.write_all(&[header.map(u32::to_be_bytes).as_flattened(), payload].concat()).unwrap();
        socket.shutdown(std::net::Shutdown::Write).ok();
        socket.read_to_end(&mut reply).ok();
        reply
    };
    for unanswered in [[1, 2, u32::MAX], [1, 1, 0], [1, 2, 8]] {
        assert!(converse(unanswered, &[]).is_empty());
    }
    assert_eq!(converse([0xfffe, 2, 0], &[]), [0, 0, 0xff, 0xfe, 0, 0, 0, 2, 0, 0, 0, 0]);
    let version = converse([1, 2, 12], &[1, 0, 1, 0, 3, 0, 0, 0, 0x10, 0x84, 0, 0]);
    assert_eq!(version[11..], [16, 1, 0, 1, 0, 4, 0, 0, 0, 0x10, 4, 0, 0, 0, 1, 0, 0x12]);
}
