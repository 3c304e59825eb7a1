//! The engine's end of a link, which is the SPDM requester.

use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::time::SystemTime;

use toleo_counters::{Attestation, Measured};
use toleo_spdm::{Connection, PublicKey, Session, Transport, Trust};

use crate::channel::{Channel, Kind, Side};
use crate::cipher::Direction;
use crate::error::PATIENCE;
use crate::{Answer, Error, Exchange, Fault, Request, greeting};

/// Batches under one pair of keys. That is at most 4 GiB, and far from the 2^64 that a nonce counts.
pub const KEY_LIFE: u64 = 4096;

/// The channel, as it carries SPDM.
struct Objects<'a>(&'a mut Channel);

impl Transport for Objects<'_> {
    type Error = Error;

    fn exchange(&mut self, object: &[u8]) -> Result<Vec<u8>, Error> {
        let mut response = Vec::new();
        self.0.send(Kind::Object, object)?;
        self.0.expect(Kind::Object, &mut response, PATIENCE).map(|()| response)
    }
}

/// The engine's end.
pub struct HostEnd {
    fault: Option<Fault>,
    recorded: Option<Vec<u8>>,
    channel: Channel,
    session: Session,
    attestation: Attestation,
    to_device: Direction,
    from_device: Direction,
    batches: u64,
    buffer: Vec<u8>,
}

impl HostEnd {
    /// [`Self::attest`], with a pinned key.
    pub fn connect(socket: UnixStream, trusted: PublicKey) -> Result<(Self, OwnedFd), Error> {
        Self::attest(socket, &Trust::Key(trusted))
    }

    /// Attests the device on `socket`, and keys the link.
    ///
    /// Also returns an eventfd, on which the device asks the engine to send [`Request::Poll`].
    pub fn attest(socket: UnixStream, trust: &Trust) -> Result<(Self, OwnedFd), Error> {
        let (memory, attention) = greeting::greet(&socket)?;
        let mut channel = Channel::new(Side::Host, memory, socket)?;
        let objects = &mut Objects(&mut channel);
        // A debugger may stop the engine for any time, so it promises no heartbeat.
        let connection = Connection::open(objects, trust, SystemTime::now(), false)?;
        let (mut session, chain) = (Session::open(objects, &connection)?, connection.chain());
        let measurements = session.measurements(objects)?.into_iter();
        let attestation = Attestation {
            identity: chain.public().to_string(),
            subject: chain.subject(),
            root: chain.root(),
            chain_digest: chain.digest(),
            measurements: measurements
                .map(|it| Measured {
                    index: it.index,
                    kind: it.kind().to_owned(),
                    value: it.value(),
                })
                .collect(),
            key_refreshes: 0,
        };
        let [to_device, from_device] = session.key_port(objects)?.each_ref().map(Direction::new);
        let (fault, recorded, batches, buffer) = Default::default();
        let end = Self {
            fault,
            recorded,
            channel,
            session,
            attestation,
            to_device,
            from_device,
            batches,
            buffer,
        };
        Ok((end, attention))
    }

    /// What the device has proved.
    pub const fn attestation(&self) -> &Attestation {
        &self.attestation
    }

    /// No batch is under way, so none is lost.
    #[cold]
    fn refresh_keys(&mut self) -> Result<(), Error> {
        let objects = &mut Objects(&mut self.channel);
        self.session.update_keys(objects)?;
        [self.to_device, self.from_device] =
            self.session.key_port(objects)?.each_ref().map(Direction::new);
        self.attestation.key_refreshes += 1;
        Ok(())
    }

    fn disturb(&mut self) {
        if let Some(recorded) = self.recorded.take() {
            self.buffer = recorded;
        }
        match (self.fault.take(), self.buffer.len()) {
            (Some(Fault::Flip(bit)), length @ 1..) => {
                self.buffer[bit / 8 % length] ^= 1 << (bit % 8)
            }
            (Some(Fault::Repeat), _) => self.recorded = Some(self.buffer.clone()),
            _ => {}
        }
    }
}

impl Exchange for HostEnd {
    fn send(&mut self, requests: &[Request]) -> Result<(), Error> {
        if self.batches == KEY_LIFE {
            self.refresh_keys()?;
            self.batches = 0;
        }
        self.batches += 1;
        self.buffer.clear();
        Request::encode(requests, &mut self.buffer);
        self.to_device.seal(&mut self.buffer)?;
        self.channel.send(Kind::Batch, &self.buffer)
    }

    fn receive(&mut self, answer: &mut Answer) -> Result<(), Error> {
        self.channel.expect(Kind::Batch, &mut self.buffer, PATIENCE)?;
        self.disturb();
        self.from_device.open(&mut self.buffer)?;
        answer.decode(&self.buffer).ok_or(Error::Malformed)
    }

    fn takes_runs(&self) -> bool {
        true
    }

    fn key_refreshes(&self) -> u64 {
        self.attestation.key_refreshes
    }

    fn inject(&mut self, fault: Fault) {
        self.fault = Some(fault);
    }
}
