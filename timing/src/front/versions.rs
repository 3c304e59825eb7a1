//! Version caches of any shape, and several of them beside each other over one run.

use std::num::NonZeroUsize;

use lru::LruCache;
use toleo_abi::{Format, LINES_PER_PAGE, LineAddr, PAGE_SIZE, Pfn};
use toleo_caches::{Tags, VersionCache};

use crate::parameters::Engine;

/// All that decides whether a fill's version is cached.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Shape {
    entries: NonZeroUsize,
    ways: NonZeroUsize,
    pages: u64,
    overflow_blocks: usize,
}

impl Shape {
    pub(super) fn of(engine: &Engine) -> Self {
        let entries = engine.tlb_entries;
        let ways = NonZeroUsize::new(engine.tlb_ways).map_or(entries, |ways| ways.min(entries));
        Self {
            entries,
            ways,
            pages: engine.tlb_entry_bytes / PAGE_SIZE as u64,
            overflow_blocks: engine.overflow_blocks,
        }
    }

    /// Whether the emulated engine could have it.
    pub(super) fn is_the_engines(self) -> bool {
        self.pages == 1 && self.ways == self.entries && self.overflow_blocks > 0
    }
}

pub(super) enum Cache {
    Engines(VersionCache),
    Other {
        pages: u64,
        sets: Vec<LruCache<u64, ()>>,
        /// Without one, an entry holds any format.
        overflow: Option<Tags>,
    },
}

impl Cache {
    pub(super) fn new(shape: Shape) -> Self {
        let Shape { entries, ways, pages, overflow_blocks } = shape;
        if shape.is_the_engines() {
            return Self::Engines(VersionCache::new(entries, overflow_blocks));
        }
        let sets = (0..entries.get() / ways).map(|_| LruCache::new(ways)).collect();
        Self::Other {
            pages,
            sets,
            overflow: (overflow_blocks > 0).then(|| Tags::new(overflow_blocks)),
        }
    }

    /// True for a hit. After a miss the entry is cached.
    #[inline]
    pub(super) fn look_up(&mut self, line: LineAddr, format: Format) -> bool {
        const BLOCKS: u64 = 4;
        let (pages, sets, overflow) = match self {
            Self::Engines(cache) => return cache.look_up(line, format),
            Self::Other { pages, sets, overflow } => (*pages, sets, overflow),
        };
        let (pfn, count) = (line.pfn().0, sets.len() as u64);
        let has_entry = sets[(pfn / pages % count) as usize].put(pfn / pages, ()).is_some();
        let Some(overflow) = overflow.as_mut().filter(|_| format != Format::Flat) else {
            return has_entry;
        };
        let blocks = if format == Format::Full { BLOCKS } else { 1 };
        let mut touch = |block| overflow.touch(pfn + block, pfn * BLOCKS + block, false).hit;
        let hit = touch(line.index() as u64 * blocks / LINES_PER_PAGE as u64) && has_entry;
        (0..blocks).filter(|_| !hit).for_each(|block| _ = touch(block));
        hit
    }

    /// A reply has changed a page's format.
    pub(super) fn reformat(&mut self, pfn: Pfn, format: Format) {
        if let Self::Engines(cache) = self {
            cache.reformat(pfn, format);
        }
    }

    /// A page has been RESET, so its base is unknown.
    pub(super) fn remove(&mut self, pfn: Pfn) {
        match self {
            Self::Engines(cache) => cache.remove(pfn),
            Self::Other { pages, sets, .. } => {
                let (entry, count) = (pfn.0 / *pages, sets.len() as u64);
                sets[(entry % count) as usize].pop(&entry);
            }
        }
    }
}

/// Caches of different shapes. A set of them is a bit for each, so there are at most 32.
#[derive(Default)]
pub(super) struct Caches {
    shapes: Vec<Shape>,
    caches: Vec<Cache>,
    /// A page that all of them have as their latest, so that a look-up would change nothing.
    latest: Option<Pfn>,
}

impl Caches {
    /// Adds one of this shape unless there is one, and returns its place.
    pub(super) fn add(&mut self, shape: Shape) -> usize {
        self.place(shape).unwrap_or_else(|| {
            self.shapes.push(shape);
            self.caches.push(Cache::new(shape));
            self.caches.len() - 1
        })
    }

    pub(super) fn place(&self, shape: Shape) -> Option<usize> {
        self.shapes.iter().position(|&other| other == shape)
    }

    /// Those that miss.
    #[inline]
    pub(super) fn look_up(&mut self, line: LineAddr, format: Format) -> u32 {
        if self.latest.replace(line.pfn()) == Some(line.pfn()) && format != Format::Full {
            return 0;
        }
        let misses = self.caches.iter_mut().map(|cache| u32::from(!cache.look_up(line, format)));
        (0..).zip(misses).map(|(place, miss)| miss << place).sum()
    }

    pub(super) fn change(&mut self, change: impl FnMut(&mut Cache)) {
        self.latest = None;
        self.caches.iter_mut().for_each(change);
    }
}
