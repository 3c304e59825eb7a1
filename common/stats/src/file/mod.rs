//! The file that `--stats` writes.

mod config;
mod counts;
mod faults;
mod guest;
mod model;
mod parts;
mod stats;
mod study;

pub use config::{Config, ResetChance};
pub use counts::Counts;
pub use faults::RaisedFault;
pub use guest::{Discarded, Dump, FastForward, Filled, OutOfMemory, Unprotected};
pub use model::{BusBytes, Bytes, Cost, Latency, Metadata, Model, Percentiles, Sampled, Schemes};
pub use parts::{PageMap, Peak, Region, Sample, Seconds, TierSample};
pub use stats::{SCHEMA, Stats};
pub use study::{Difference, Point, Study};
