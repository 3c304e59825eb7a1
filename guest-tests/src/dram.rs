//! A guest's DRAM file, seen from outside.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use tempfile::NamedTempFile;
use toleo_abi::{LINES_PER_PAGE, Pfn};
use toleo_engine::{DramLayout, MemoryMap};

/// A file for `--dram`.
pub struct DramFile(NamedTempFile);

impl DramFile {
    /// An empty one.
    pub fn create() -> Self {
        Self(NamedTempFile::new().expect("a temporary file can be made"))
    }

    /// Its path.
    pub fn path(&self) -> &Path {
        self.0.path()
    }

    /// The open file.
    pub fn file(&self) -> &File {
        self.0.as_file()
    }

    /// Bytes from an offset.
    pub fn read(&self, offset: usize, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        self.file().read_exact_at(&mut bytes, offset as u64).expect("the bytes are in the file");
        bytes
    }

    fn word(&self, offset: usize) -> u64 {
        u64::from_le_bytes(self.read(offset, 8).try_into().expect("eight bytes"))
    }

    /// The layout that the file's header gives.
    pub fn layout(&self) -> DramLayout {
        DramLayout(MemoryMap::new(self.word(16)))
    }

    /// Each frame's upper version, as its last MAC block has it.
    pub fn upper_versions(&self, frames: impl IntoIterator<Item = Pfn>) -> Vec<u64> {
        let layout = self.layout();
        frames
            .into_iter()
            .map(|pfn| self.word(layout.upper_version(pfn.line(LINES_PER_PAGE - 1))))
            .collect()
    }
}
