//! What the skewed load needs of a key-value store.

use std::path::Path;

use anyhow::Result;

use super::load::{Load, Size};

pub trait Store: Sized {
    /// Whether each operation waits for the one before it.
    const IS_SERIAL: bool;
    const FULL: Size;
    const QUICK: Size;

    /// A store in which each key has its first stamp.
    fn filled(keys: u32, toolbox: Option<&Path>) -> Result<Self>;

    /// Does the load's next operations, and tallies what the reads find into `sum`.
    fn serve(&mut self, load: &mut Load, operations: usize, sum: u64) -> Result<u64>;

    /// Keeps the process that holds the data busy for a moment, and leaves the data alone.
    fn spin(&mut self) -> Result<()>;

    fn footprint_bytes(&self) -> Result<usize>;

    /// The process that holds the data, if that is another than this one.
    fn server(&self) -> Option<u32>;
}
