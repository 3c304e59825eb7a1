//! Trip, the tri-level page format in which Toleo stores stealth versions (paper, section 4.3).
//!
//! [`PageVersions`] has the rules for one page. [`Store`] keeps every host's pages, packed at
//! their real sizes, and decides whether an upgrade fits. Nothing here does I/O.

mod dynamic;
mod flat;
mod packed;
mod partition;
mod store;
mod version;
mod versions;

pub use partition::Counters;
pub use store::{Config, ConfigError, HostId, MIN_DYNAMIC_SIZE, Refusal, Store, Update};
pub use version::StealthVersion;
pub use versions::PageVersions;
