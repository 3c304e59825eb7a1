//! How a requester fails.

use crate::wire::{Malformed, Refusal};
use crate::x509::ChainError;

/// Why a requester gave up.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The device's certificates do not hold.
    #[error(transparent)]
    Chain(#[from] ChainError),
    /// It answered with an ERROR.
    #[error("the device answered the request {code:#04x} with {refusal}")]
    Refused {
        /// The request's code.
        code: u8,
        /// The response's.
        refusal: Refusal,
    },
    /// It lacks a version, a capability or an algorithm.
    #[error("the device does not offer {0}")]
    Lacks(&'static str),
    /// It did not prove what it said.
    #[error("{0} does not verify: a message was changed, or the device does not hold its key")]
    Unproven(&'static str),
    /// A secured message's tag is wrong.
    #[error("a secured message was changed, dropped, repeated or reordered")]
    Tampered,
    /// A response makes no sense.
    #[error("a response of the device's is malformed")]
    Malformed,
}

impl From<Malformed> for Error {
    fn from(_: Malformed) -> Self {
        Self::Malformed
    }
}
