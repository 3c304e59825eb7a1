//! Runs this checkout's `toleo` as a user would, and plays the untrusted DRAM's observer.

mod checkout;
mod dram;
mod guest;
mod home;
pub mod processes;

pub use checkout::{checkers, checkout, scenario_program, toleo, toolbox_program};
pub use dram::DramFile;
pub use guest::{Guest, Run};
pub use home::Home;
