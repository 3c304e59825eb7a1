//! Boots a guest whose memory an emulated Toleo protects, runs a command in it, and returns its
//! stats. `toleo run` is a thin layer over this, and a Rust test can be another:
//!
//! ```no_run
#![doc = include_str!("../tests/example.rs")]
//! ```
//!
//! The engine, the device and the guest's images come from an installed `toleo` command of the
//! same version: see [`Guest::toleo`].

mod disk;
mod ending;
mod exec;
mod fault;
mod guest;
pub mod host;
mod installation;
mod job;
mod launch;
mod machine;
mod name;
mod outcome;
mod privileges;
mod session;

pub use disk::DiskFormat;
pub use ending::{Ending, Output};
pub use exec::exec;
pub use fault::fault;
pub use guest::{
    Choice, Clock, Disk, Driver, FileServer, Forward, Freed, Guest, Kernel, KernelChoice, Mode,
    PoolUse, Start, limits,
};
pub use host::Usage;
pub use installation::{Images, Installation, cache_directory};
pub use outcome::{EXIT_FAILURE, Outcome};
pub use toleo_control::Attack;
pub use toleo_model::{Parameters, Preset};
pub use toleo_stats::{self as stats, Stats, Tier};
pub use toleo_wire::fault::{Fault, Kind as FaultKind};
