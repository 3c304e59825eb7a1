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
mod error;
mod exchange;
pub mod fds;
mod key;
mod message;
pub mod status;

pub use attest::{GREETING, Identity};
pub use ends::{DeviceEnd, HostEnd};
pub use error::Error;
pub use exchange::{Exchange, Fault};
pub use key::PublicKey;
pub use message::{Answer, MAX_BATCH, Notice, Reply, Request};
