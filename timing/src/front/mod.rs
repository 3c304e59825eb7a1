//! All that a fill or a write-back meets before it goes to a bus.

mod classifier;
mod front_end;
mod streams;
mod tree;
mod versions;

pub use classifier::Classifier;
pub use front_end::{FrontEnd, Usage, Versions};
