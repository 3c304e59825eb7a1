//! The untrusted DRAM, as a file in the paper's layout (section 4.4).

use std::fs::File;
use std::io;

use toleo_abi::{LINE_SIZE, LINES_PER_PAGE, LineAddr, PAGE_SIZE, Pfn};

use crate::cipher::{MAC_SIZE, Sealed, UpperVersion};
use crate::ram::Shared;
use crate::{Line, MemoryMap};

/// Lines that share a MAC block.
pub(crate) const MACS_PER_BLOCK: usize = 8;
const UPPER_VERSION: usize = MACS_PER_BLOCK * MAC_SIZE;

/// Where things lie in a DRAM file: a header page, the ciphertext, then the MAC blocks.
#[derive(Clone, Copy, Debug)]
pub struct DramLayout(pub MemoryMap);

impl DramLayout {
    /// The first bytes of every DRAM file.
    pub const MAGIC: [u8; 8] = *b"TOLEODRM";
    const FORMAT_VERSION: u64 = 1;

    /// The header: the magic, then the format's version and the size of RAM as 64-bit numbers.
    pub fn header(self) -> Vec<u8> {
        [Self::MAGIC, Self::FORMAT_VERSION.to_le_bytes(), self.0.size().to_le_bytes()].concat()
    }

    /// Bytes in the file.
    pub const fn file_size(self) -> u64 {
        PAGE_SIZE as u64 + self.0.size() + self.0.size() / MACS_PER_BLOCK as u64
    }

    /// The offset of a line's ciphertext. The line must be in RAM.
    pub fn ciphertext(self, line: LineAddr) -> usize {
        PAGE_SIZE + self.0.line_offset(line)
    }

    /// The offset of a line's MAC block: eight MACs of seven bytes, then the page's upper version.
    pub fn mac_block(self, line: LineAddr) -> usize {
        let block = self.0.line_offset(line) / LINE_SIZE / MACS_PER_BLOCK;
        PAGE_SIZE + self.0.size() as usize + block * LINE_SIZE
    }

    /// The offset of a line's MAC.
    pub fn mac(self, line: LineAddr) -> usize {
        self.mac_block(line) + mac_in_block(line)
    }

    /// The offset of the copy of the upper version that a line uses.
    pub fn upper_version(self, line: LineAddr) -> usize {
        self.mac_block(line) + UPPER_VERSION
    }
}

fn mac_in_block(line: LineAddr) -> usize {
    line.index() % MACS_PER_BLOCK * MAC_SIZE
}

fn upper_version_in(block: &Line) -> UpperVersion {
    UpperVersion::new(u64::from_le_bytes(std::array::from_fn(|i| block[UPPER_VERSION + i])))
}

/// A DRAM file. Anyone may change it at any time.
pub struct Dram {
    memory: Shared,
    layout: DramLayout,
}

impl Dram {
    /// Maps a file of [`DramLayout::file_size`] bytes.
    pub fn new(file: File, layout: DramLayout) -> io::Result<Self> {
        Ok(Self { memory: Shared::new(file, layout.file_size())?, layout })
    }

    pub(crate) fn read(&self, line: LineAddr) -> (Sealed, UpperVersion) {
        let block = self.memory.load(self.layout.mac_block(line));
        let mac = std::array::from_fn(|i| block[mac_in_block(line) + i]);
        (
            Sealed { ciphertext: self.memory.load(self.layout.ciphertext(line)), mac },
            upper_version_in(&block),
        )
    }

    pub(crate) fn upper_version(&self, line: LineAddr) -> UpperVersion {
        upper_version_in(&self.memory.load(self.layout.mac_block(line)))
    }

    pub(crate) fn write(&self, line: LineAddr, sealed: &Sealed) {
        self.memory.store(self.layout.ciphertext(line), sealed.ciphertext);
        self.patch_block(line, mac_in_block(line), &sealed.mac);
    }

    /// Raises the upper version in all of a page's MAC blocks, to above every one of them.
    pub(crate) fn raise_upper_version(&self, pfn: Pfn) -> UpperVersion {
        let blocks = (0..LINES_PER_PAGE).step_by(MACS_PER_BLOCK).map(|line| pfn.line(line));
        let raised =
            blocks.clone().map(|line| self.upper_version(line)).max().unwrap_or_default().next();
        blocks.for_each(|line| self.set_upper_version(line, raised));
        raised
    }

    /// Sets the copy of the upper version in a line's MAC block.
    pub(crate) fn set_upper_version(&self, line: LineAddr, version: UpperVersion) {
        self.patch_block(line, UPPER_VERSION, &version.get().to_le_bytes());
    }

    fn patch_block(&self, line: LineAddr, offset: usize, bytes: &[u8]) {
        let mut block = self.memory.load(self.layout.mac_block(line));
        block[offset..][..bytes.len()].copy_from_slice(bytes);
        self.memory.store(self.layout.mac_block(line), block);
    }
}
