//! The engine's own record of each page.

use std::ops::Range;

use safe_arch::prefetch_t0;
use toleo_abi::{Format, LineAddr, PAGE_SIZE, Pfn};
use toleo_timing::Usage;
use toleo_trip::{PageVersions, StealthVersion};

/// Records are made for this many frames at a time, so that memory follows the frames touched.
const CHUNK: usize = 512;

/// What the engine privately knows of a page. The masks have a bit for each line.
///
/// A line that is neither valid nor scrambled is unwritten: it holds zeros, and the DRAM file is
/// not asked. This stands in for hardware that initialises all memory.
#[derive(Clone, Default)]
#[repr(C, align(64))]
pub(super) struct Page {
    /// As in the last reply. The valid lines are encrypted under these, and lost without them.
    pub(super) versions: Option<PageVersions>,
    /// Lines that the DRAM file holds.
    pub(super) valid: u64,
    /// Lines that were freed and not stored to since.
    pub(super) scrambled: u64,
    /// Lines whose UPDATE has not been answered yet.
    pub(super) queued: u64,
    /// Lines whose UPDATE was rejected.
    pub(super) held: u64,
    /// UV_UPDATEs and RESETs not answered yet. A request ahead of one is for discarded content.
    pub(super) frees_under_way: u16,
    /// The offset of the one word that the kernel has loaded since the free.
    pub(super) forgiven_word: Option<u16>,
    /// The line that was opened last.
    pub(super) last_opened: u8,
    /// Where it was last opened whole. Another page may be there by now.
    pub(super) opened: Option<u8>,
    /// An idle page has an entry in the device, though `versions` may be unknown since a free.
    pub(super) usage: Usage,
    /// A UV_UPDATE has raised the upper version, and no RESET or write has used that up.
    pub(super) raised: bool,
}

impl Page {
    #[inline(always)]
    pub(super) fn stealth(&self, line: LineAddr) -> StealthVersion {
        let versions = self.versions.as_ref();
        versions.expect("a line is sealed only after a reply for its page").get(line.index())
    }

    #[inline]
    pub(super) fn format(&self) -> Format {
        self.versions.as_ref().map_or(Format::Flat, PageVersions::format)
    }
}

/// The records of one shard, whose frames are `first` and every 2^`shift`th after it.
pub(super) struct Pages {
    chunks: Vec<Option<Box<[Page; CHUNK]>>>,
    first: u64,
    shift: u32,
}

#[cold]
fn new_chunk() -> Box<[Page; CHUNK]> {
    Box::new(std::array::from_fn(|_| Page::default()))
}

impl Pages {
    pub(super) fn new(address_end: u64, shard: usize, shards: usize) -> Self {
        let chunks = vec![None; (address_end as usize / PAGE_SIZE).div_ceil(CHUNK * shards)];
        Self { chunks, first: shard as u64, shift: shards.ilog2() }
    }

    pub(super) fn shards(&self) -> usize {
        1 << self.shift
    }

    pub(super) fn includes(&self, pfn: Pfn) -> bool {
        pfn.0 % self.shards() as u64 == self.first
    }

    #[inline]
    pub(super) fn get(&mut self, pfn: Pfn) -> &mut Page {
        debug_assert!(self.includes(pfn));
        let index = pfn.0 as usize >> self.shift;
        &mut self.chunks[index / CHUNK].get_or_insert_with(new_chunk)[index % CHUNK]
    }

    /// A page's record, if it has been made.
    pub(super) fn existing(&mut self, pfn: Pfn) -> Option<&mut Page> {
        let index = pfn.0 as usize >> self.shift;
        Some(&mut self.chunks[index / CHUNK].as_mut()?[index % CHUNK])
    }

    /// Starts to bring both of a record's cache lines in.
    #[inline]
    pub(super) fn prefetch(&mut self, pfn: Pfn) {
        let page = self.get(pfn);
        prefetch_t0(page);
        prefetch_t0(&page.raised);
    }

    /// The chunks of some frames, which start and end with a block of the shared pool.
    fn chunks_of(&self, frames: Range<Pfn>) -> Range<usize> {
        let chunk = |pfn: Pfn| (pfn.0 as usize >> self.shift) / CHUNK;
        chunk(frames.start)..chunk(frames.end)
    }

    /// Drops the records of such frames.
    pub(super) fn forget(&mut self, frames: Range<Pfn>) {
        let chunks = self.chunks_of(frames);
        self.chunks[chunks].fill(None);
    }

    /// The records that have been made for such frames.
    pub(super) fn within(&self, frames: Range<Pfn>) -> impl Iterator<Item = (Pfn, &Page)> {
        self.records(self.chunks_of(frames))
    }

    /// The records that have been made, in order.
    pub(super) fn iter(&self) -> impl Iterator<Item = (Pfn, &Page)> + Clone {
        self.records(0..self.chunks.len())
    }

    fn records(&self, chunks: Range<usize>) -> impl Iterator<Item = (Pfn, &Page)> + Clone {
        let frame = |index: u64| Pfn(index << self.shift | self.first);
        let chunks = ((chunks.start * CHUNK) as u64..).step_by(CHUNK).zip(&self.chunks[chunks]);
        chunks.flat_map(move |(at, chunk)| (at..).map(frame).zip(chunk.iter().flat_map(|it| &**it)))
    }
}
