//! The ways to protect memory. Each has one file, which says all that it costs.

mod ci;
mod invisimem;
mod merkle;
mod none;
mod scheme;
mod toleo;

pub use scheme::Scheme;
pub(crate) use scheme::{Request, SmartMemory, mac_block};

/// Every scheme. The first is the one that the others are compared with.
pub const SCHEMES: [&dyn Scheme; 5] =
    [&none::NoProtect, &ci::Ci, &toleo::Toleo, &merkle::Merkle, &invisimem::Invisimem];

/// The scheme that has this name in the stats.
pub fn scheme_named(name: &str) -> Option<&'static dyn Scheme> {
    SCHEMES.into_iter().find(|scheme| scheme.name() == name)
}
