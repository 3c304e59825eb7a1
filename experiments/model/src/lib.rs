//! What a run would cost in hardware, under each scheme of the paper.
//!
//! A [`Tally`] follows a run's steps once, and *counts* what every scheme's caches do with them.
//! [`evaluate`] then *models* traffic, latency and slowdown from those counts and the
//! [`Parameters`]. No constant is fitted to the paper's results.

mod cost;
mod llc;
mod merkle;
mod metadata;
mod parameters;
mod pool;
mod summary;
mod tally;
mod traffic;

pub use cost::{evaluate, evaluate_tiers};
pub use llc::Llc;
pub use metadata::{Representation, representations};
pub use parameters::Parameters;
pub use summary::summarise;
pub use tally::Tally;
pub use toleo_stats::{BusBytes, Bytes, Cost, Counts, Latency, Schemes};
