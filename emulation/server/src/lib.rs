//! The Toleo device: a version store behind a CXL Type-3 function and a link, for each host.
//!
//! [`serve`] takes connections on one socket. A QEMU opens two: vfio-user for the [`Function`],
//! and the engine's link. Both lead to the same [`Host`] of the one [`Device`].

mod device;
mod function;
mod host;
mod image;
mod listener;
mod lock;
mod measurements;
mod pressure;
mod spdm_emu;
mod targets;
mod vfio_user;

pub use device::{AdmitError, Device};
pub use function::{AccessError, Function, Region};
pub use host::Host;
pub use listener::serve;
pub use measurements::measured;
pub use spdm_emu::serve_spdm;
