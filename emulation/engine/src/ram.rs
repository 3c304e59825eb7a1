//! Guest RAM: the plaintext on which the emulator computes.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use rustix::fs::{FallocateFlags, SeekFrom, fallocate, seek};
use rustix::io::Errno;
use toleo_abi::{LineAddr, PAGE_SIZE, Pfn};

use crate::shared::Shared;
use crate::{Line, MemoryMap};

/// The guest's memory.
#[derive(Clone)]
pub struct GuestRam {
    memory: Shared,
    file: Arc<File>,
    pub(crate) map: MemoryMap,
}

impl GuestRam {
    /// Maps the file that the emulator uses as RAM: local RAM, and then the pool.
    pub fn new(file: File, map: MemoryMap) -> io::Result<Self> {
        let memory = Shared::new(file.try_clone()?, map.total_size())?;
        Ok(Self { memory, file: Arc::new(file), map })
    }

    #[inline]
    pub(crate) fn prefetch(&self, line: LineAddr) {
        self.memory.prefetch(self.map.line_offset(line));
    }

    #[inline(always)]
    pub(crate) fn read(&self, line: LineAddr) -> Line {
        self.memory.load(self.map.line_offset(line))
    }

    /// The aligned word at a physical address. This is no access of the guest's.
    #[doc(hidden)]
    #[inline]
    pub fn word(&self, address: u64) -> Option<u64> {
        Some(self.memory.load_word(self.map.offset(address & !7)? as usize))
    }

    pub(crate) fn write(&self, line: LineAddr, content: Line) {
        self.memory.store_line(self.map.line_offset(line), &content);
    }

    pub(crate) fn wipe(&self, pfn: Pfn) {
        self.memory.store(self.map.line_offset(pfn.line(0)), &[0; PAGE_SIZE]);
    }

    /// The same for many frames, whose memory goes back to the host.
    pub(crate) fn discard(&self, frames: Range<Pfn>) -> io::Result<()> {
        let offset = self.map.line_offset(frames.start.line(0)) as u64;
        let hole = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
        Ok(fallocate(&*self.file, hole, offset, frames.end.address() - frames.start.address())?)
    }

    /// False if nothing has ever touched a frame, not even DMA.
    pub(crate) fn is_backed(&self, pfn: Pfn) -> bool {
        let offset = self.map.line_offset(pfn.line(0)) as u64;
        match seek(&self.file, SeekFrom::Data(offset)) {
            Ok(data) => data == offset,
            Err(errno) => errno != Errno::NXIO,
        }
    }

    /// The frames that have ever been touched. Reading the others would make the host back them.
    pub(crate) fn touched_frames(&self) -> io::Result<Vec<Pfn>> {
        let (mut frames, mut end) = (Vec::new(), 0);
        loop {
            let start = match seek(&self.file, SeekFrom::Data(end)) {
                Err(Errno::NXIO) => return Ok(frames),
                result => result?,
            };
            end = seek(&self.file, SeekFrom::Hole(start))?;
            frames.extend(
                (start..end).step_by(PAGE_SIZE).map(|it| Pfn::containing(self.map.address(it))),
            );
        }
    }
}
