//! Asks a device to fail for one of its hosts. Only the process that started that host may ask.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::error::PATIENCE;

/// How a request starts.
pub const GREETING: [u8; 8] = *b"TOLEOFA1";
/// The most bytes in a request or an answer.
const MAX_MESSAGE: u64 = 1024;

/// How grave a PCIe error is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Severity {
    /// The hardware has corrected it.
    Correctable,
    /// One transaction is lost.
    NonFatal,
    /// The link must be reset.
    Fatal,
}

/// What can go wrong in a device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum DeviceFault {
    /// It records an error in its status and RAS registers.
    Error(Severity),
    /// It logs events.
    Events {
        /// A bit for each log.
        logs: u8,
        /// Records for each of them.
        count: u16,
    },
    /// Its health gets one step worse.
    Health,
    /// Its next mailbox command hangs for a while.
    MailboxTimeout,
    /// Its next mailbox command fails.
    MailboxError,
    /// Its next pressure interrupt is not sent.
    LostInterrupt,
    /// Its function stops answering.
    Gone,
    /// Its function answers again.
    Back,
    /// It loses the entry of this frame, or else of the page that was written last.
    VersionError(Option<u64>),
}

/// What the device did, or else why it did nothing. Both are for the user to read.
pub type Verdict = Result<String, String>;

/// A fault for one host.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Request {
    /// The child of the asking process that is the host's QEMU, or has started it.
    pub child: u32,
    /// What is to go wrong.
    pub fault: DeviceFault,
}

fn send(mut socket: &UnixStream, start: &[u8], message: &impl Serialize) -> io::Result<()> {
    let bytes = postcard::to_stdvec(message).map_err(io::Error::other)?;
    socket.set_write_timeout(Some(PATIENCE))?;
    socket.write_all(&[start, &bytes].concat())?;
    socket.shutdown(Shutdown::Write)
}

fn receive<T: DeserializeOwned>(socket: &UnixStream, start: &[u8]) -> Result<T, Error> {
    let mut bytes = Vec::new();
    socket.set_read_timeout(Some(PATIENCE))?;
    socket.take(MAX_MESSAGE).read_to_end(&mut bytes)?;
    bytes.strip_prefix(start).and_then(|it| postcard::from_bytes(it).ok()).ok_or(Error::Malformed)
}

impl Request {
    /// Asks the device on `socket`. It answers when the fault has been raised.
    pub fn ask(&self, socket: &UnixStream) -> Result<Verdict, Error> {
        send(socket, &GREETING, self)?;
        receive(socket, &[])
    }

    /// Reads the request that waits on `socket`, and answers it.
    pub fn answer(socket: &UnixStream, act: impl FnOnce(Self) -> Verdict) -> Result<(), Error> {
        Ok(send(socket, &[], &act(receive(socket, &GREETING)?))?)
    }
}
