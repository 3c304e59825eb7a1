//! The engine and the device together, with no guest.

mod audit;
mod flushes;
mod frees;
mod hand_over;
mod helper;
mod injection;
mod lost_versions;
mod pool;
mod pressure;
mod reference;
mod rig;
mod shards;
mod streams;
mod tampering;
