//! Tests that boot a guest. `make test` builds what they need.

mod attestation;
mod built;
mod c_programs;
mod clock;
mod command;
mod conformance;
mod debugger;
mod device;
mod device_faults;
mod disks;
mod driver;
mod endings;
mod exec;
mod experiments;
mod fast_forward;
mod faults;
mod files;
mod firmware;
mod host;
mod images;
mod injection;
mod job_control;
mod likeness;
mod long;
mod machine;
mod manual;
mod metrics;
mod network;
mod pool;
mod post_mortem;
mod pressure;
mod protection;
mod rack;
mod reboots;
mod roots;
mod shared_pool;
mod sleep;
mod stress;
mod suite;
mod terminal;
mod watching;

/// A cache that a scenario can empty quickly, and formats that no chance disturbs.
const EXACT: &str = "--llc 256K --reset-log2 never";
