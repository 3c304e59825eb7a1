//! Why certificates are refused.

use super::pin::PublicKey;

/// Why a chain, a key or a root cannot be used. Certificates go by their subjects.
#[derive(Debug, thiserror::Error)]
pub enum ChainError {
    /// A file or a message does not hold what it should.
    #[error("{0}")]
    Unreadable(String),
    /// A certificate's time is over.
    #[error("the certificate '{0}' expired at {1}: renew it")]
    Expired(String, String),
    /// Its time has not come.
    #[error("the certificate '{0}' is not valid before {1}: check the clock")]
    NotYetValid(String, String),
    /// A signature does not verify.
    #[error("the chain of '{0}' is wrongly signed: a signature is not by its issuer's key")]
    WronglySigned(String),
    /// The chain breaks another rule of X.509 or SPDM.
    #[error("the chain of '{0}' cannot be used: {1}")]
    Unfit(String, String),
    /// It holds, but leads to no root that is trusted.
    #[error("the device's chain is untrusted: it comes from '{0}', and no trusted root signed it")]
    Untrusted(String),
    /// It holds, but for another key than the pinned one.
    #[error("the device has the identity {found}, not the trusted {trusted}")]
    OtherKey {
        /// The key in the chain.
        found: PublicKey,
        /// The pinned one.
        trusted: PublicKey,
    },
}

impl From<x509_cert::der::Error> for ChainError {
    fn from(error: x509_cert::der::Error) -> Self {
        Self::Unreadable(format!("a certificate is malformed ({error})"))
    }
}
