//! What a run would cost in hardware, under each scheme of the paper.
//!
//! A [`Tally`] follows a run's steps once. It *counts* what every scheme's caches do with them, and
//! keeps a sample. [`summarise`] then *models* traffic from the counts, and latency and slowdown by
//! simulating the sample on the machine of the [`Parameters`]. No constant is fitted to the paper's
//! results.

mod cost;
mod estimate;
mod llc;
mod metadata;
mod preset;
mod sample;
mod simulation;
mod study;
mod summary;
mod synthetic;
mod tally;

pub use cost::{evaluate, evaluate_tiers};
pub use llc::Llc;
pub use metadata::{Representation, representations};
pub use preset::Preset;
pub use summary::summarise;
pub use tally::Tally;
pub use toleo_stats::{BusBytes, Bytes, Cost, Counts, Latency, Schemes};
pub use toleo_timing::Parameters;
