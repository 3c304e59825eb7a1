//! What an engine and a device report while they run.

mod attestation;
mod census;
mod counters;
mod injection;
mod orders;
mod report;
mod step;
mod stop;
mod tiers;
mod violation;

pub use attestation::{Attestation, Measured};
pub use census::{ByFormat, Census, FormatMap, Owners};
pub use counters::Counters;
pub use injection::{Attack, Injected, Injection};
pub use orders::{Event, Order};
pub use report::{EngineCounters, Report, SharedPool, Verification};
pub use step::{Demand, Step};
pub use stop::{Cause, Stop};
pub use tiers::{Tier, TierFigures, Tiers};
pub use violation::{Freer, Violation};
