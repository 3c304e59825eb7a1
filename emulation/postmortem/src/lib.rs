//! Reads a Linux guest's RAM from outside, with no help from the guest, which may have been stopped
//! for good. [`Symbols`] names the kernel's code, and [`write_core`] saves all for a debugger.
//!
//! The guest can write anything into its RAM, so every count and every list has a limit here.
//!
//! This crate serves the plugin and the launcher, and its interface may change in any release.

mod elf;
mod kallsyms;
mod kernel;
mod modules;
mod note;
mod ram;
mod symbol;
mod symbols;

pub use elf::{Registers, write_core};
pub use ram::Ram;
pub use symbols::Symbols;
