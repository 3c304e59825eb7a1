//! The link between an engine and the device.
//!
//! The two meet on the device's socket, where the engine checks the device's identity and they
//! agree fresh keys. From then on they exchange batches of [`Request`]s and [`Reply`]s through
//! shared memory, each batch under AES-GCM with a counter. This plays the parts of SPDM and CXL
//! IDE, but has neither's wire format.

mod attest;
mod channel;
mod cipher;
mod ends;
pub mod fds;
mod message;
pub mod status;

use std::io;

pub use attest::{Identity, PublicKey};
pub use ends::{DeviceEnd, Fault, GREETING, HostEnd};
pub use message::{Answer, MAX_BATCH, Notice, Reply, Request};

/// Why the link stopped. No error can be retried: the counters are no longer in step.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The other end closed its socket.
    #[error("the other end has gone")]
    Closed,
    /// The other end is there but silent.
    #[error("the other end has not answered for {} seconds", ends::PATIENCE.as_secs())]
    Silent,
    /// The device will not serve this host.
    #[error("the device refused this host: {0}")]
    Refused(String),
    /// The device holds another key than the trusted one.
    #[error("the device has the identity {found}, not the trusted {trusted}")]
    Untrusted {
        /// The key that the device proved to hold.
        found: PublicKey,
        /// The key that it should hold.
        trusted: PublicKey,
    },
    /// The key exchange failed.
    #[error("attestation failed: {0}")]
    Handshake(snow::Error),
    /// A message's tag is wrong.
    #[error("a message on the link was changed, dropped, repeated or reordered")]
    Tampered,
    /// An authentic message makes no sense.
    #[error("a message on the link is malformed")]
    Malformed,
    /// The operating system failed.
    #[error("{0}")]
    Io(io::Error),
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        use io::ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof, WouldBlock};
        match error.kind() {
            UnexpectedEof | BrokenPipe | ConnectionReset => Self::Closed,
            WouldBlock => Self::Silent,
            _ => Self::Io(error),
        }
    }
}

impl From<rustix::io::Errno> for Error {
    fn from(errno: rustix::io::Errno) -> Self {
        io::Error::from(errno).into()
    }
}

impl From<snow::Error> for Error {
    fn from(error: snow::Error) -> Self {
        Self::Handshake(error)
    }
}

/// What the engine needs of a device. One batch is under way at a time.
pub trait Exchange: Send {
    /// Sends at most [`MAX_BATCH`] requests, which the device runs in order. It does not wait.
    fn send(&mut self, requests: &[Request]) -> Result<(), Error>;

    /// Waits for the answer to the last batch, and replaces `answer` with it.
    fn receive(&mut self, answer: &mut Answer) -> Result<(), Error>;

    /// False for a stand-in that keeps no versions, and answers an UPDATE with [`Reply::Done`].
    fn has_versions(&self) -> bool {
        true
    }

    /// Plays an attacker on the wire, for an answer soon to come. Without a wire it does nothing.
    fn inject(&mut self, _fault: Fault) {}
}
