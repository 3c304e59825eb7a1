//! The device through its socket, and its function with none.

mod doe;
mod function;
mod socket;
