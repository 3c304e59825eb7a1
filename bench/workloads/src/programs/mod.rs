//! Programs that others wrote, run as children.

mod channel;
pub mod child;
mod locate;
