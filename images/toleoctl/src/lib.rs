//! For programs in the guest: the driver's `/dev/toleo` and sysfs, a process's frames, and the marks
//! and metrics that go into the run's stats.

#[allow(unsafe_code)]
mod device;
pub mod doe;
#[allow(unsafe_code)]
pub mod mark;
mod metric;
pub mod pagemap;
pub mod pool;
pub mod sysfs;

pub use device::{Device, Pressure};
pub use metric::metric;
