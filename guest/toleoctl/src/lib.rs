//! For programs in the guest: the driver's `/dev/toleo` and sysfs, a process's frames, the marks
//! and metrics that go into the run's stats, and faults.

#[allow(unsafe_code)]
mod device;
pub mod doe;
mod fault;
#[allow(unsafe_code)]
pub mod mark;
mod metric;
pub mod pagemap;
pub mod pool;
pub mod sysfs;

pub use device::{Cgroup, Device, Pressure};
pub use fault::fault;
pub use metric::metric;
pub use toleo_wire::fault::{Fault, Kind as FaultKind};
