//! What an installed `toleo` brings: its parts, and the images that they build.

mod images;
mod parts;

pub use images::Images;
pub use parts::{Installation, cache_directory};
