//! Memory that knows what it should hold.

use std::ops::Range;
use std::sync::LazyLock;
use std::sync::atomic::Ordering::Relaxed;

use toleo_abi::{PAGE_SIZE, Pfn};
use toleo_guest_tests::MARKER;
use toleoctl::pagemap;

use crate::sys::Mapping;

pub const WORDS_PER_PAGE: usize = PAGE_SIZE / 8;
/// The word of each page that is written more often than the others.
const HOT_WORD: usize = 40;

pub struct Region {
    pub mapping: Mapping,
    sweeps: usize,
    hot_writes: Vec<u32>,
}

fn value(word: usize, round: usize) -> u64 {
    u64::from(MARKER) << 32 | u64::from((word * 0x9e37 + round * 0x1_0001) as u32)
}

impl Region {
    pub fn new(pages: usize) -> Self {
        Self::on(Mapping::anonymous(pages, 0))
    }

    /// Takes a mapping over, and writes all of it.
    pub fn on(mapping: Mapping) -> Self {
        let hot_writes = vec![0; mapping.words().len() / WORDS_PER_PAGE];
        let mut region = Self { mapping, sweeps: 0, hot_writes };
        region.sweep();
        region
    }

    /// A region whose pages are all uneven.
    pub fn uneven(mapping: Mapping) -> Self {
        let mut region = Self::on(mapping);
        region.make_uneven();
        region
    }

    pub fn make_uneven(&mut self) {
        for _ in 0..3 {
            empty_cache();
            self.write_hot(self.pages());
        }
        empty_cache();
    }

    pub fn pages(&self) -> Range<usize> {
        0..self.hot_writes.len()
    }

    /// Writes every word once.
    pub fn sweep(&mut self) {
        self.sweeps += 1;
        self.hot_writes.fill(0);
        for (index, word) in self.mapping.words().iter().enumerate() {
            word.store(value(index, self.sweeps), Relaxed);
        }
    }

    /// Checks and rewrites one word in each of some pages.
    pub fn write_hot(&mut self, pages: impl IntoIterator<Item = usize>) {
        for page in pages {
            let word = page * WORDS_PER_PAGE + HOT_WORD;
            assert_eq!(
                self.mapping.words()[word].load(Relaxed),
                self.expected(word),
                "page {page}"
            );
            self.hot_writes[page] += 1;
            self.mapping.words()[word].store(self.expected(word), Relaxed);
        }
    }

    pub fn expected(&self, word: usize) -> u64 {
        let hot_writes = if word % WORDS_PER_PAGE == HOT_WORD {
            self.hot_writes[word / WORDS_PER_PAGE]
        } else {
            0
        };
        value(word, self.sweeps + hot_writes as usize)
    }

    #[track_caller]
    pub fn check_pages(&self, pages: Range<usize>) {
        for word in pages.start * WORDS_PER_PAGE..pages.end * WORDS_PER_PAGE {
            assert_eq!(
                self.mapping.words()[word].load(Relaxed),
                self.expected(word),
                "word {word}"
            );
        }
    }

    #[track_caller]
    pub fn check(&self) {
        self.check_pages(self.pages());
    }

    pub fn advise(&self, advice: libc::c_int) {
        self.mapping.advise(self.pages(), advice);
    }

    /// The frames of the pages that are in memory.
    pub fn frames(&self) -> Vec<Pfn> {
        pagemap::frames(std::process::id(), self.mapping.addresses())
            .unwrap()
            .into_iter()
            .flatten()
            .collect()
    }
}

/// Pushes everything out of an LLC of up to 256 KiB.
pub fn empty_cache() {
    static OTHER: LazyLock<Region> = LazyLock::new(|| Region::new(512));
    OTHER
        .mapping
        .words()
        .iter()
        .step_by(8)
        .for_each(|word| _ = std::hint::black_box(word.load(Relaxed)));
}
