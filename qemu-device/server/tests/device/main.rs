//! The device through its socket, and its function with none.

mod function;
mod socket;
