//! A guest's DRAM file, seen from outside.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use tempfile::NamedTempFile;
use toleo_abi::Pfn;
use toleo_engine::DramLayout;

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

    /// The layout that the file's header gives.
    pub fn layout(&self) -> DramLayout {
        DramLayout::of_file(self.file()).expect("the file has a header")
    }

    /// Each frame's upper version.
    pub fn upper_versions(&self, frames: impl IntoIterator<Item = Pfn>) -> Vec<u64> {
        let layout = self.layout();
        let read = |pfn| layout.read_upper_version(self.file(), pfn).expect("the frame is RAM");
        frames.into_iter().map(read).collect()
    }
}
