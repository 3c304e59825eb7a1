//! Certificates: parsed and made by `x509-cert`, and validated by `rustls-webpki`.

mod chain;
mod error;
pub(crate) mod files;
pub(crate) mod issue;
mod path;
mod pin;
mod rules;
mod signer;
mod trust;

pub use chain::Chain;
pub use error::ChainError;
pub use files::MAX_FILE;
pub use pin::PublicKey;
pub use trust::Trust;
