//! The shared pool's untrusted DRAM. It is no part of a Toleo, but it must outlast every host.

use std::fs::File;
use std::io;

use rustix::fs::{FallocateFlags, fallocate};
use toleo_abi::pool::BLOCK_SIZE;
use toleo_link::fds::shared_memory;
use toleo_link::image::BYTES_FOR_A_BYTE_OF_MACS;

pub(crate) struct Image {
    pub(crate) file: File,
    size: u64,
}

impl Image {
    pub(crate) fn new(blocks: usize) -> io::Result<Self> {
        let size = blocks as u64 * BLOCK_SIZE;
        Ok(Self {
            file: shared_memory("toleo-pool", size + size / BYTES_FOR_A_BYTE_OF_MACS)?,
            size,
        })
    }

    /// Gives a block's memory back to the machine that runs the rack. No promise depends on this.
    pub(crate) fn discard(&self, block: usize) {
        let (start, part) = (block as u64 * BLOCK_SIZE, BYTES_FOR_A_BYTE_OF_MACS);
        for (offset, length) in [(start, BLOCK_SIZE), (self.size + start / part, BLOCK_SIZE / part)]
        {
            let hole = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
            fallocate(&self.file, hole, offset, length).ok();
        }
    }
}
