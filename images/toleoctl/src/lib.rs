//! The driver's interfaces, for programs in the guest: `/dev/toleo`, sysfs, and a process's frames.

#[allow(unsafe_code)]
mod device;
pub mod doe;
#[allow(unsafe_code)]
pub mod mark;
pub mod pagemap;
pub mod pool;
pub mod sysfs;

pub use device::{Device, Pressure};
