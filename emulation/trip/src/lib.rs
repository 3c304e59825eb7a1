//! Trip, the tri-level page format in which Toleo stores stealth versions (paper, section 4.3).
//!
//! [`PageVersions`] is one page's entry. [`Store`] keeps every host's pages, packed at
//! their real sizes, and decides whether an upgrade fits. Nothing here does I/O.

mod config;
mod dynamic;
mod flat;
mod host;
mod packed;
mod partition;
mod records;
mod rules;
mod shared;
mod store;
mod version;
mod versions;

pub use config::{Config, ConfigError, MIN_DYNAMIC_SIZE};
pub use host::HostId;
pub use store::{Grant, Refusal, Store};
pub use toleo_counters::Counters;
pub use version::StealthVersion;
pub use versions::PageVersions;
