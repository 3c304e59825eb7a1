//! The file that holds a guest's RAM.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use rustix::fs::{SeekFrom, seek};
use toleo_engine::MemoryMap;

/// A guest's plaintext. Reading it makes the host back no page that the guest has not touched.
pub struct Ram {
    pub(crate) file: File,
    pub(crate) map: MemoryMap,
}

impl Ram {
    /// `file` has local RAM, and then the pool.
    pub const fn new(file: File, map: MemoryMap) -> Self {
        Self { file, map }
    }

    /// Fills `bytes` from a physical address. They must not cross from one kind of memory to another.
    pub(crate) fn read(&self, address: u64, bytes: &mut [u8]) -> Option<()> {
        self.file.read_exact_at(bytes, self.map.offset(address)?).ok()
    }

    /// The parts of the file that have ever been touched.
    pub(crate) fn touched(&self) -> impl Iterator<Item = Range<u64>> {
        let after = |end| {
            let start = seek(&self.file, SeekFrom::Data(end)).ok()?;
            Some(start..seek(&self.file, SeekFrom::Hole(start)).ok()?)
        };
        std::iter::successors(after(0), move |last| after(last.end))
    }
}
