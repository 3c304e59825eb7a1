//! The two ends of a link, from the greeting to the last batch.

use std::io::{Read, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;

use crate::attest::{self, Keys};
use crate::channel::{self, Channel, Side};
use crate::error::PATIENCE;
use crate::{Answer, Error, Exchange, Fault, GREETING, Identity, PublicKey, Request, fds};

const ADMITTED: u8 = 0;
const REFUSED: u8 = 1;
const MAX_REASON: u64 = 256;

/// The engine's end.
pub struct HostEnd {
    fault: Option<Fault>,
    recorded: Option<Vec<u8>>,
    channel: Channel,
    keys: Keys,
    buffer: Vec<u8>,
}

impl HostEnd {
    /// Attests the device on `socket`.
    ///
    /// Also returns an eventfd, on which the device asks the engine to send [`Request::Poll`].
    pub fn connect(mut socket: UnixStream, trusted: PublicKey) -> Result<(Self, OwnedFd), Error> {
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.write_all(&GREETING)?;
        let mut verdict = [0];
        let fds = fds::receive(&socket, &mut verdict)?;
        if verdict == [REFUSED] {
            let mut reason = String::new();
            socket.take(MAX_REASON).read_to_string(&mut reason)?;
            return Err(Error::Refused(reason));
        }
        let [memory, attention] = fds.try_into().map_err(|_| Error::Malformed)?;
        let keys = attest::challenge(&socket, trusted)?;
        let channel = Channel::new(Side::Host, memory.into(), socket)?;
        Ok((Self { channel, keys, buffer: Vec::new(), fault: None, recorded: None }, attention))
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
        self.buffer.clear();
        Request::encode(requests, &mut self.buffer);
        self.keys.to_device.seal(&mut self.buffer)?;
        self.channel.send(&self.buffer)
    }

    fn receive(&mut self, answer: &mut Answer) -> Result<(), Error> {
        self.channel.receive(&mut self.buffer, Some(PATIENCE))?;
        self.disturb();
        self.keys.to_host.open(&mut self.buffer)?;
        answer.decode(&self.buffer).ok_or(Error::Malformed)
    }

    fn inject(&mut self, fault: Fault) {
        self.fault = Some(fault);
    }
}

/// The device's end.
pub struct DeviceEnd {
    channel: Channel,
    keys: Keys,
    buffer: Vec<u8>,
}

fn take_greeting(mut socket: &UnixStream) -> Result<(), Error> {
    socket.set_read_timeout(Some(PATIENCE))?;
    socket.set_write_timeout(Some(PATIENCE))?;
    let mut greeting = [0; GREETING.len()];
    socket.read_exact(&mut greeting)?;
    if greeting == GREETING { Ok(()) } else { Err(Error::Malformed) }
}

impl DeviceEnd {
    /// Admits the engine on `socket`, proves the device's identity and hands over `attention`.
    pub fn accept(
        socket: UnixStream,
        identity: &Identity,
        attention: BorrowedFd<'_>,
    ) -> Result<Self, Error> {
        take_greeting(&socket)?;
        let memory = fds::shared_memory("toleo-link", channel::SIZE as u64)?;
        fds::send(&socket, &[ADMITTED], &[memory.as_fd(), attention])?;
        let keys = attest::respond(&socket, identity)?;
        Ok(Self { channel: Channel::new(Side::Device, memory, socket)?, keys, buffer: Vec::new() })
    }

    /// Tells the engine on `socket` why it is not served.
    pub fn refuse(mut socket: UnixStream, reason: &str) -> Result<(), Error> {
        take_greeting(&socket)?;
        Ok(socket.write_all(&[&[REFUSED], reason.as_bytes()].concat())?)
    }

    /// Waits for the next batch.
    pub fn receive(&mut self, requests: &mut Vec<Request>) -> Result<(), Error> {
        self.channel.receive(&mut self.buffer, None)?;
        self.keys.to_device.open(&mut self.buffer)?;
        Request::decode(&self.buffer, requests).ok_or(Error::Malformed)
    }

    /// Answers it.
    pub fn send(&mut self, answer: &Answer) -> Result<(), Error> {
        self.buffer.clear();
        answer.encode(&mut self.buffer);
        self.keys.to_host.seal(&mut self.buffer)?;
        self.channel.send(&self.buffer)
    }
}
