//! What a run would cost in hardware, under each scheme of the paper.
//!
//! A [`Tally`] follows a run's steps once. It *counts* what every scheme's caches do with them, and
//! keeps a sample. [`summarise`] then *models* traffic from the counts, and latency and slowdown by
//! simulating the sample on the machine of the [`Parameters`]. No constant is fitted to the paper's
//! results.

mod cost;
mod llc;
mod merkle;
mod metadata;
mod parameters;
mod pool;
mod preset;
mod sample;
mod study;
mod summary;
mod synthetic;
mod tally;
mod timing;
mod traffic;
mod versions;

pub use cost::{evaluate, evaluate_tiers};
pub use llc::Llc;
pub use metadata::{Representation, representations};
pub use parameters::Parameters;
pub use preset::Preset;
pub use summary::summarise;
pub use tally::Tally;
pub use toleo_stats::{BusBytes, Bytes, Cost, Counts, Latency, Schemes};
