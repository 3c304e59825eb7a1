//! The link between an engine and the device.
//!
//! The two meet on the device's socket, and from then on talk through shared memory. The engine
//! attests the device by SPDM, and programs the link's keys by CXL_IDE_KM. Batches of [`Request`]s
//! and [`Reply`]s then travel under AES-GCM with a counter. They are ours, and no IDE flits.

mod channel;
mod cipher;
mod device_end;
mod error;
mod exchange;
#[doc(hidden)]
pub mod faults;
pub mod fds;
mod greeting;
mod host_end;
mod identity;
#[doc(hidden)]
pub mod image;
mod message;
pub mod status;

pub use device_end::DeviceEnd;
pub use error::Error;
pub use exchange::{Exchange, Fault};
pub use greeting::GREETING;
pub use host_end::{HostEnd, KEY_LIFE};
pub use identity::Identity;
pub use message::{Answer, MAX_BATCH, Notice, Reply, Request};
pub use toleo_spdm::{PublicKey, Trust};
