//! The engine and the device together, with no guest.

mod audit;
mod frees;
mod injection;
mod pressure;
mod reference;
mod rig;
mod tampering;
