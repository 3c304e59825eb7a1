//! Sockets, children and files on the host, which the `toleo` command shares with the launcher.

mod files;
#[allow(unsafe_code)]
pub(crate) mod inheritance;
#[allow(unsafe_code)]
pub(crate) mod job_control;
pub(crate) mod mounts;
mod published;
mod size;
pub mod socket;
#[allow(unsafe_code)]
mod spawn;
mod usage;

pub use files::{check_writable, note};
pub use job_control::stop_with_children;
pub(crate) use published::read_trust;
pub use published::{Published, key_path, publish, publish_after, read_credentials};
pub use size::Size;
pub use spawn::{Inherited, Owned, spawn, tie};
pub use usage::Usage;
