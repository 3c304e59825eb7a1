//! How a link fails.

use std::io;
use std::time::Duration;

use toleo_spdm::{ChainError, PublicKey};

/// How long one end waits for a step that the other owes it.
pub(crate) const PATIENCE: Duration = Duration::from_secs(5);

/// Why the link stopped. No error can be retried: the counters are no longer in step.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The other end closed its socket.
    #[error("the other end has gone")]
    Closed,
    /// The other end is there but silent.
    #[error("the other end has not answered for {} seconds", PATIENCE.as_secs())]
    Silent,
    /// The device will not serve this host.
    #[error("the device refused this host: {0}")]
    Refused(String),
    /// The device holds another key than the trusted one.
    #[error("the device has the identity {found}, not the trusted {trusted}")]
    Untrusted {
        /// The key in the device's certificate.
        found: PublicKey,
        /// The key that it should hold.
        trusted: PublicKey,
    },
    /// The device's certificates, or its proof that they are its own, do not hold.
    #[error("attestation failed: {0}")]
    Handshake(toleo_spdm::Error),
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

impl From<toleo_spdm::Error> for Error {
    fn from(error: toleo_spdm::Error) -> Self {
        match error {
            toleo_spdm::Error::Chain(ChainError::OtherKey { found, trusted }) => {
                Self::Untrusted { found, trusted }
            }
            toleo_spdm::Error::Tampered => Self::Tampered,
            other => Self::Handshake(other),
        }
    }
}

impl From<Error> for toleo_control::Stop {
    fn from(error: Error) -> Self {
        use Error::{Closed, Handshake, Io, Malformed, Refused, Silent, Tampered, Untrusted};
        match error {
            Tampered => Self::LinkViolation,
            Closed | Silent | Malformed | Io(_) => Self::DeviceLost(error.to_string()),
            Refused(_) | Untrusted { .. } | Handshake(_) => Self::Failed(error.to_string()),
        }
    }
}
