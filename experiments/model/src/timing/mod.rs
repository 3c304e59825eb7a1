//! The event-driven model: cores that run a sample of accesses, on one scheme's memory system.

mod agenda;
mod cpu;
mod ddr;
mod fills;
mod machine;
mod measures;
mod memory;

pub(crate) use fills::Scheme;
pub(crate) use machine::{Job, simulate};
pub(crate) use measures::Measures;
