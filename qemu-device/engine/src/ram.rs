//! Guest RAM: the plaintext on which the emulator computes.

use std::fs::File;
use std::io;

use rustix::fs::{SeekFrom, seek};
use rustix::io::Errno;
use toleo_abi::{LineAddr, PAGE_SIZE, Pfn};

use crate::Line;
use crate::shared::Shared;

/// RAM beyond this many bytes lies above 4 GiB, to leave room for devices.
pub const LOW_RAM_LIMIT: u64 = 2 << 30;
const HIGH_RAM_START: u64 = 4 << 30;

/// Where RAM lies in the guest's physical address space.
#[derive(Clone, Copy, Debug)]
pub struct MemoryMap {
    size: u64,
}

impl MemoryMap {
    /// The map of a guest with `size` bytes.
    pub const fn new(size: u64) -> Self {
        Self { size }
    }

    /// Bytes of RAM.
    pub const fn size(self) -> u64 {
        self.size
    }

    /// The offset in RAM of a physical address. `None` if it is not RAM.
    #[inline]
    pub fn offset(self, address: u64) -> Option<u64> {
        let offset = match address {
            ..LOW_RAM_LIMIT => address,
            HIGH_RAM_START.. => address - (HIGH_RAM_START - LOW_RAM_LIMIT),
            _ => return None,
        };
        (offset < self.size).then_some(offset)
    }

    fn address(offset: u64) -> u64 {
        if offset < LOW_RAM_LIMIT { offset } else { offset + (HIGH_RAM_START - LOW_RAM_LIMIT) }
    }

    /// The address after the last byte of RAM.
    pub(crate) fn end(self) -> u64 {
        Self::address(self.size - 1) + 1
    }

    pub(crate) fn has(self, pfn: Pfn) -> bool {
        pfn.0.checked_mul(PAGE_SIZE as u64).and_then(|address| self.offset(address)).is_some()
    }

    #[inline]
    pub(crate) fn line_offset(self, line: LineAddr) -> usize {
        self.offset(line.address()).expect("the engine lets only RAM through") as usize
    }
}

/// The guest's memory.
pub struct GuestRam {
    memory: Shared,
    file: File,
    pub(crate) map: MemoryMap,
}

impl GuestRam {
    /// Maps the file that the emulator uses as RAM.
    pub fn new(file: File, map: MemoryMap) -> io::Result<Self> {
        Ok(Self { memory: Shared::new(file.try_clone()?, map.size)?, file, map })
    }

    #[inline]
    pub(crate) fn prefetch(&self, line: LineAddr) {
        self.memory.prefetch(self.map.line_offset(line));
    }

    #[inline]
    pub(crate) fn read(&self, line: LineAddr) -> Line {
        self.memory.load(self.map.line_offset(line))
    }

    pub(crate) fn write(&self, line: LineAddr, content: Line) {
        self.memory.store(self.map.line_offset(line), &content);
    }

    pub(crate) fn wipe(&self, pfn: Pfn) {
        self.memory.store(self.map.line_offset(pfn.line(0)), &[0; PAGE_SIZE]);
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
                (start..end).step_by(PAGE_SIZE).map(MemoryMap::address).map(Pfn::containing),
            );
        }
    }
}
