//! The shared pool: its one range of flat entries, and each block's owner.

use std::io;

use crate::HostId;
use crate::flat::FlatArray;

pub(crate) struct SharedPool {
    /// By a page's place in the pool, wherever its owner has that.
    pub(crate) flat: FlatArray,
    pub(crate) owners: Vec<Option<HostId>>,
}

impl SharedPool {
    pub(crate) fn new(blocks: usize) -> io::Result<Self> {
        Ok(Self { flat: FlatArray::new()?, owners: vec![None; blocks] })
    }
}
