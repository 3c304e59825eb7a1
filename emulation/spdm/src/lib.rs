//! The protocols by which a host comes to trust a device, in their wire formats and with no I/O.
//!
//! [`doe`] objects carry SPDM 1.2 (DMTF DSP0274) and its secured messages (DSP0277), and those carry
//! CXL's key management for [`ide`]. A [`Responder`] answers for a device's [`Identity`]. A requester
//! opens a [`Connection`] over any [`Transport`], and in that a [`Session`].
//!
//! There is one suite: ECDSA and ECDHE on P-384, SHA-384 and AES-256-GCM.

pub mod doe;
mod error;
pub mod ide;
mod identity;
mod measurement;
mod opaque;
mod requester;
mod responder;
mod schedule;
mod secured;
mod suite;
mod wire;
mod x509;

pub use error::Error;
pub use identity::Identity;
pub use measurement::Measurement;
pub use requester::{Connection, Session, Transport};
pub use responder::Responder;
pub use wire::{MAX_MESSAGE, Refusal};
pub use x509::{Chain, ChainError, MAX_FILE, PublicKey, Trust};
