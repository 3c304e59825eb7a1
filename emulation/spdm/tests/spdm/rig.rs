//! A responder at the end of a wire that a test can watch and disturb.

use std::sync::LazyLock;
use std::time::{Instant, SystemTime};

use toleo_spdm::{
    Connection, Error, Identity, Measurement, Responder, Session, Transport, Trust, doe,
};

pub static IDENTITY: LazyLock<Identity> = LazyLock::new(|| {
    let measurements = vec![Measurement::of_firmware(1, b"abc"), Measurement::of_version(2, "7.1")];
    Identity::generate().unwrap().measuring(measurements)
});

pub struct Wire {
    pub responder: Responder,
    pub now: Instant,
    /// Each request, and then its response.
    pub seen: Vec<Vec<u8>>,
    /// Flips a bit of this byte, in the object with this place in `seen`.
    pub flip: Option<(usize, usize)>,
}

impl Wire {
    pub fn to(responder: Responder) -> Self {
        Self { responder, now: Instant::now(), seen: Vec::new(), flip: None }
    }

    pub fn new() -> Self {
        Self::to(Responder::with_port(IDENTITY.clone()))
    }

    fn carry(&mut self, mut object: Vec<u8>) -> Vec<u8> {
        if let Some((_, byte)) = self.flip.filter(|flip| flip.0 == self.seen.len()) {
            object[byte] ^= 1;
        }
        self.seen.push(object.clone());
        object
    }

    pub fn connect(&mut self) -> Result<Connection, Error> {
        Connection::open(self, &Trust::Key(IDENTITY.public()), SystemTime::now(), true)
    }

    pub fn session(&mut self) -> Result<Session, Error> {
        self.connect().and_then(|connection| Session::open(self, &connection))
    }

    /// The answer to a message in the clear.
    pub fn ask(&mut self, message: &[u8]) -> Vec<u8> {
        self.exchange(&doe::wrap(doe::SPDM, message)).unwrap().split_off(doe::HEADER_SIZE)
    }
}

impl Transport for Wire {
    type Error = Error;

    fn exchange(&mut self, object: &[u8]) -> Result<Vec<u8>, Error> {
        let request = self.carry(object.to_vec());
        let response = self.responder.serve(&request, self.now).ok_or(Error::Malformed)?;
        Ok(self.carry(response))
    }
}

/// CXL_IDE_KM's message for an object.
pub fn managing(object: &[u8]) -> Vec<u8> {
    [&[0x12, 0xfe, 0, 0, 3, 0, 2, 0x98, 0x1e, object.len() as u8 + 1, 0, 0], object].concat()
}
