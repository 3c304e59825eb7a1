//! The untrusted DRAM, as a file in the paper's layout (section 4.4).

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use toleo_abi::{LINE_SIZE, LINES_PER_PAGE, LineAddr, PAGE_SIZE, Pfn};
use toleo_caches::MACS_PER_BLOCK;

use crate::cipher::{MAC_MASK, MAC_SIZE, Mac, Sealed, UpperVersion};
use crate::shared::Shared;
use crate::{Line, MemoryMap};

const UPPER_VERSION: usize = MACS_PER_BLOCK * MAC_SIZE;
const MAC_BLOCKS_PER_PAGE: usize = LINES_PER_PAGE / MACS_PER_BLOCK;

fn read_word(file: &File, offset: usize) -> io::Result<u64> {
    let mut bytes = [0; 8];
    file.read_exact_at(&mut bytes, offset as u64).map(|()| u64::from_le_bytes(bytes))
}

/// Where things lie in a DRAM file: a header page, then for each tier its ciphertext and its MAC
/// blocks.
#[derive(Clone, Copy, Debug)]
pub struct DramLayout(pub MemoryMap);

impl DramLayout {
    /// The first bytes of every DRAM file.
    pub const MAGIC: [u8; 8] = *b"TOLEODRM";

    /// The header: the magic, then the format's version and the size of local RAM as 64-bit numbers.
    /// Version 2 goes on with the pool's size and its physical address.
    pub fn header(self) -> Vec<u8> {
        let words = match self.0.pool() {
            None => vec![1, self.0.size()],
            Some(pool) => vec![2, self.0.size(), self.0.pool_size(), pool.start],
        };
        Self::MAGIC.into_iter().chain(words.into_iter().flat_map(u64::to_le_bytes)).collect()
    }

    /// The layout that a DRAM file's header gives.
    ///
    /// # Errors
    ///
    /// If the header cannot be read.
    pub fn of_file(file: &File) -> io::Result<Self> {
        let pool = if read_word(file, 8)? == 2 { read_word(file, 24)? } else { 0 };
        Ok(Self(MemoryMap::new(read_word(file, 16)?).with_pool(pool)))
    }

    /// A frame's upper version, as anyone who has the file sees it in the last MAC block.
    ///
    /// # Errors
    ///
    /// If the frame is not RAM, or the file cannot be read.
    pub fn read_upper_version(self, file: &File, pfn: Pfn) -> io::Result<u64> {
        if !self.0.has(pfn) {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        read_word(file, self.upper_version(pfn.line(LINES_PER_PAGE - 1)))
    }

    /// Bytes in the file.
    pub const fn file_size(self) -> u64 {
        PAGE_SIZE as u64 + self.0.total_size() + self.0.total_size() / MACS_PER_BLOCK as u64
    }

    /// The offset of a line's ciphertext. The line must be in RAM.
    #[inline]
    pub fn ciphertext(self, line: LineAddr) -> usize {
        let (offset, local) = (self.0.line_offset(line), self.0.size() as usize);
        let macs_before = if offset < local { 0 } else { local / MACS_PER_BLOCK };
        PAGE_SIZE + macs_before + offset
    }

    /// The offset of a line's MAC block: eight MACs of seven bytes, then the page's upper version.
    #[inline]
    pub fn mac_block(self, line: LineAddr) -> usize {
        let (offset, local) = (self.0.line_offset(line), self.0.size() as usize);
        let ciphertext_before = if offset < local { local } else { self.0.total_size() as usize };
        PAGE_SIZE + ciphertext_before + offset / LINE_SIZE / MACS_PER_BLOCK * LINE_SIZE
    }

    /// The offset of a line's MAC.
    #[inline]
    pub fn mac(self, line: LineAddr) -> usize {
        self.mac_block(line) + mac_in_block(line)
    }

    /// The offset of the copy of the upper version that a line uses.
    #[inline]
    pub fn upper_version(self, line: LineAddr) -> usize {
        self.mac_block(line) + UPPER_VERSION
    }
}

#[inline]
fn mac_in_block(line: LineAddr) -> usize {
    line.index() % MACS_PER_BLOCK * MAC_SIZE
}

/// The DRAM. If it is a file, anyone may change it at any time.
#[derive(Clone)]
pub struct Dram {
    memory: Shared,
    layout: DramLayout,
}

impl Dram {
    /// Maps a file of [`DramLayout::file_size`] bytes.
    pub fn new(file: File, layout: DramLayout) -> io::Result<Self> {
        Ok(Self { memory: Shared::new(file, layout.file_size())?, layout })
    }

    /// A DRAM in this process alone, which can have huge pages and so is quicker to touch.
    pub fn private(layout: DramLayout) -> io::Result<Self> {
        Ok(Self { memory: Shared::private(layout.file_size())?, layout })
    }

    /// The same for local RAM, with the pool in an `image` that other hosts map too. That has the
    /// layout of a DRAM file's pool.
    #[doc(hidden)]
    pub fn with_shared_pool(layout: DramLayout, image: &File) -> io::Result<Self> {
        let pool = layout.0.pool_size();
        if image.metadata()?.len() != pool + pool / MACS_PER_BLOCK as u64 {
            return Err(io::Error::other("the shared pool's image has another size than the pool"));
        }
        Ok(Self { memory: Shared::private_before(layout.file_size(), image)?, layout })
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self, line: LineAddr) {
        self.memory.prefetch(self.layout.ciphertext(line));
        self.memory.prefetch(self.layout.mac_block(line));
    }

    #[inline(always)]
    pub(crate) fn read(&self, line: LineAddr) -> (Sealed, UpperVersion) {
        let ciphertext = self.memory.load(self.layout.ciphertext(line));
        let mac = self.memory.load_word(self.layout.mac(line)) & MAC_MASK;
        (Sealed { ciphertext, mac }, self.upper_version(line))
    }

    #[inline]
    pub(crate) fn read_page(&self, pfn: Pfn, lines: &mut [Line; LINES_PER_PAGE]) {
        self.memory.load_into(self.layout.ciphertext(pfn.line(0)), lines.as_flattened_mut());
    }

    /// The copy of the upper version in each of a page's MAC blocks.
    #[inline]
    pub(crate) fn upper_versions(&self, pfn: Pfn) -> [UpperVersion; MAC_BLOCKS_PER_PAGE] {
        let first = self.layout.upper_version(pfn.line(0));
        std::array::from_fn(|i| UpperVersion::new(self.memory.load_word(first + i * LINE_SIZE)))
    }

    #[inline(always)]
    pub(crate) fn upper_version(&self, line: LineAddr) -> UpperVersion {
        UpperVersion::new(self.memory.load_word(self.layout.upper_version(line)))
    }

    #[inline(always)]
    pub(crate) fn write(&self, line: LineAddr, ciphertext: &Line, mac: Mac) {
        self.memory.store_line(self.layout.ciphertext(line), ciphertext);
        // Two halves that overlap write seven bytes and leave the next MAC alone.
        let offset = self.layout.mac(line);
        self.memory.store_number(offset, mac as u32);
        self.memory.store_number(offset + 3, (mac >> 24) as u32);
    }

    /// Raises the upper version in all of a page's MAC blocks, to above every one of them.
    pub(crate) fn raise_upper_version(&self, pfn: Pfn) -> UpperVersion {
        let raised = self.upper_versions(pfn).into_iter().max().unwrap_or_default().next();
        let first = self.layout.upper_version(pfn.line(0));
        (0..MAC_BLOCKS_PER_PAGE)
            .for_each(|i| self.memory.store_number(first + i * LINE_SIZE, raised.get()));
        raised
    }

    /// Raises each copy of a page's upper version that is below `floor` to it.
    pub(crate) fn lift_upper_version(&self, pfn: Pfn, floor: UpperVersion) {
        let lines = (0..LINES_PER_PAGE).step_by(MACS_PER_BLOCK).map(|index| pfn.line(index));
        let low = lines.filter(|&line| self.upper_version(line) < floor);
        low.for_each(|line| self.set_upper_version(line, floor));
    }

    /// Sets the copy of the upper version in a line's MAC block.
    pub(crate) fn set_upper_version(&self, line: LineAddr, version: UpperVersion) {
        self.memory.store_number(self.layout.upper_version(line), version.get());
    }
}
