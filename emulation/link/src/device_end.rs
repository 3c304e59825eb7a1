//! The device's end of a link, which is an SPDM responder too.

use std::os::fd::BorrowedFd;
use std::os::unix::net::UnixStream;
use std::time::Instant;

use toleo_spdm::{Responder, ide};

use crate::channel::{Channel, Kind, Side};
use crate::cipher::Direction;
use crate::error::PATIENCE;
use crate::{Answer, Error, Identity, Request, greeting};

/// The device's end. Only the session that its own host opens can key it.
pub struct DeviceEnd {
    channel: Channel,
    responder: Responder,
    from_host: Option<Direction>,
    to_host: Option<Direction>,
    buffer: Vec<u8>,
}

impl DeviceEnd {
    /// Admits the engine on `socket`, hands over `attention`, and answers until the link has keys.
    pub fn accept(
        socket: UnixStream,
        identity: &Identity,
        attention: BorrowedFd<'_>,
    ) -> Result<Self, Error> {
        let channel = Channel::new(Side::Device, greeting::admit(&socket, attention)?, socket)?;
        let responder = Responder::with_port(identity.spdm().clone());
        let mut end =
            Self { channel, responder, from_host: None, to_host: None, buffer: Vec::new() };
        while end.from_host.is_none() || end.to_host.is_none() {
            match end.channel.receive(&mut end.buffer, Some(PATIENCE))? {
                Kind::Object => end.answer_object()?,
                Kind::Batch => return Err(Error::Tampered),
            }
        }
        Ok(end)
    }

    /// Tells the engine on `socket` why it is not served.
    pub fn refuse(socket: UnixStream, reason: &str) -> Result<(), Error> {
        greeting::refuse(&socket, reason)
    }

    fn answer_object(&mut self) -> Result<(), Error> {
        let response =
            self.responder.serve(&self.buffer, Instant::now()).ok_or(Error::Malformed)?;
        for (side, direction) in [
            (&mut self.from_host, ide::Direction::Receive),
            (&mut self.to_host, ide::Direction::Transmit),
        ] {
            if let Some(key) = self.responder.take_key_change(direction) {
                *side = key.as_ref().map(Direction::new);
            }
        }
        self.channel.send(Kind::Object, &response)
    }

    /// Waits for the next batch. The host may refresh the keys before it.
    pub fn receive(&mut self, requests: &mut Vec<Request>) -> Result<(), Error> {
        while self.channel.receive(&mut self.buffer, None)? == Kind::Object {
            self.answer_object()?;
        }
        self.from_host.as_mut().ok_or(Error::Tampered)?.open(&mut self.buffer)?;
        Request::decode(&self.buffer, requests).ok_or(Error::Malformed)
    }

    /// Answers it.
    pub fn send(&mut self, answer: &Answer) -> Result<(), Error> {
        self.buffer.clear();
        answer.encode(&mut self.buffer);
        self.to_host.as_mut().ok_or(Error::Tampered)?.seal(&mut self.buffer)?;
        self.channel.send(Kind::Batch, &self.buffer)
    }
}
