//! What an engine and a device count and find while they run. A [`Report`] gathers most of it.

mod attestation;
mod buses;
mod census;
mod clock;
mod device;
mod report;
mod sums;
mod tiers;
mod violation;

pub use attestation::{Attestation, Measured};
pub use buses::{Buses, Load};
pub use census::{ByFormat, Census, FormatMap, Owners};
pub use clock::{Clock, Spent};
pub use device::{Counters, Requests};
pub use report::{EngineCounters, Injected, Report, SharedPool, Verification};
pub use tiers::{Tier, TierFigures, Tiers};
pub use violation::{Freer, Violation};
