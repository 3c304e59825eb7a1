//! The engine and the device together, with no guest.

mod frees;
mod pressure;
mod reference;
mod rig;
mod tampering;
