//! What to boot, and what to run in it.

mod check;
mod choices;
mod description;
mod devices;
mod files;
mod kernel;
pub mod limits;
mod shared_pool;

pub use choices::{Choice, Clock, Driver, FileServer, Freed, Kernel, Mode, PoolUse, Start};
pub use description::Guest;
pub use devices::{Disk, Forward};
pub use kernel::KernelChoice;
