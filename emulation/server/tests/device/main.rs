//! The device through its socket, and its function with none.

mod doe;
mod faults;
mod function;
mod rig;
mod runs;
mod socket;
