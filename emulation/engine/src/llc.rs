//! The last-level cache: 16 ways, LRU, write-back, shared by all CPUs. It holds tags, not data.
//!
//! A hit takes no lock: it checks a way's tag and stamps that way. Only the holder of a set's
//! shard moves lines in or out of it.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use toleo_abi::{LINE_SIZE, LineAddr, PAGE_SIZE, Pfn, set_bits};

use crate::claim::claim;

const WAYS: usize = 16;
/// Misses of a stream that it takes for a set to come from another core.
const LOOK_AHEAD: u64 = 4;
/// Bytes in a set. The cache's size is a multiple of this.
pub const LLC_SET_SIZE: u64 = (WAYS * LINE_SIZE) as u64;

const DIRTY: u64 = 1 << 32;
/// No line has this number.
const EMPTY: u64 = DIRTY - 1;

/// One CPU's part of the cache's state. Only that CPU's thread changes it.
///
/// Its clock ticks at each access and catches up with the others' at each miss. So LRU is exact
/// with one CPU, and with several it is exact up to their drift between misses.
#[derive(Default)]
pub struct Cpu {
    clock: AtomicU64,
    synced_at: AtomicU64,
    instructions: AtomicU64,
    pub(crate) has_loaded_freed: AtomicBool,
}

impl Cpu {
    /// The CPU's clock. Any thread may read it.
    pub fn clock(&self) -> u64 {
        self.clock.load(Relaxed)
    }

    /// Says how many instructions all CPUs have run, so that a journal can place the next miss.
    #[inline]
    pub fn has_run(&self, instructions: u64) {
        self.instructions.store(instructions, Relaxed);
    }

    #[inline]
    pub(crate) fn instructions(&self) -> u64 {
        self.instructions.load(Relaxed)
    }

    /// Whether the engine has let a load of a freed frame through since the last call.
    #[doc(hidden)]
    pub fn take_freed_load(&self) -> bool {
        self.has_loaded_freed.load(Relaxed) && self.has_loaded_freed.swap(false, Relaxed)
    }

    /// Counts an access that passes the cache by.
    #[inline]
    pub fn count_access(&self) {
        self.tick();
    }

    #[inline]
    fn tick(&self) -> u64 {
        let now = self.clock.load(Relaxed) + 1;
        self.clock.store(now, Relaxed);
        now
    }

    /// Joins the shared clock, and returns the accesses since the last time.
    pub(crate) fn sync(&self, shared: &mut u64) -> u64 {
        let clock = self.clock.load(Relaxed);
        let accesses = clock - self.synced_at.load(Relaxed);
        *shared = clock.max(*shared);
        self.clock.store(*shared, Relaxed);
        self.synced_at.store(*shared, Relaxed);
        accesses
    }
}

/// Where a line was last seen. It may be kept for any time, because each use checks it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    /// The way, counted over all sets.
    pub way: u32,
    /// The line's number.
    pub line: u32,
}

/// What becomes of a line once it is written back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Flush {
    /// It leaves the cache.
    Evict,
    /// It stays, clean.
    Keep,
}

#[repr(align(16))]
struct Way {
    /// The line's number, below its dirty bit.
    tag: AtomicU64,
    /// When it was last used. Zero for an empty way.
    stamp: AtomicU64,
}

/// The line in a tag, if it is dirty.
#[inline]
fn dirty_line(tag: u64) -> Option<LineAddr> {
    (tag & DIRTY != 0).then_some(LineAddr(tag & !DIRTY))
}

pub(crate) struct Llc {
    ways: Box<[Way]>,
    /// For each frame, a bit for each of its lines that is cached.
    frames: Box<[AtomicU64]>,
    /// Whether one CPU can make a line dirty while another evicts it. If not, tags need no atomic
    /// instruction, each of which waits for all earlier stores. Other threads drop lines only while
    /// the CPU waits for the device, or at the end.
    is_shared: bool,
}

impl Llc {
    pub(crate) fn new(size: u64, address_end: u64, is_shared: bool) -> Self {
        let empty = |_| Way { tag: AtomicU64::new(EMPTY), stamp: AtomicU64::new(0) };
        Self {
            ways: (0..size as usize / LINE_SIZE).map(empty).collect(),
            frames: bytemuck::zeroed_slice_box(address_end as usize / PAGE_SIZE),
            is_shared,
        }
    }

    /// A line's set, and the number of its first way.
    #[inline]
    fn set(&self, line: LineAddr) -> (&[Way], usize) {
        let (line, sets) = (line.0 as u32, (self.ways.len() / WAYS) as u32);
        let index = if sets & (sets - 1) == 0 { line & (sets - 1) } else { line % sets };
        let first = index as usize * WAYS;
        (&self.ways[first..first + WAYS], first)
    }

    #[inline]
    pub(crate) fn find(&self, line: LineAddr) -> Option<Place> {
        self.frames.get(line.pfn().0 as usize).filter(|it| it.load(Relaxed) & line.bit() != 0)?;
        let (set, first) = self.set(line);
        let way = set.iter().position(|way| way.tag.load(Relaxed) as u32 == line.0 as u32)?;
        Some(Place { way: (first + way) as u32, line: line.0 as u32 })
    }

    /// Records an access if the line is still in its place.
    #[inline(always)]
    pub(crate) fn hit(&self, cpu: &Cpu, place: Place, store: bool) -> bool {
        self.hit_among(cpu, place, store, self.is_shared)
    }

    /// The same for a caller who knows whether other CPUs share the cache.
    #[inline(always)]
    pub(crate) fn hit_among(&self, cpu: &Cpu, place: Place, store: bool, is_shared: bool) -> bool {
        let Some(way) = self.ways.get(place.way as usize) else { return false };
        let tag = way.tag.load(Relaxed);
        if tag as u32 != place.line {
            return false;
        }
        let dirty = tag | DIRTY;
        if store && !is_shared {
            way.tag.store(dirty, Relaxed);
        } else if store && tag != dirty {
            // If this fails, the line has just left as clean, or another CPU has made it dirty.
            if way.tag.compare_exchange(tag, dirty, Relaxed, Relaxed).is_err_and(|now| now != dirty)
            {
                return false;
            }
        }
        way.stamp.store(cpu.tick(), Relaxed);
        true
    }

    /// A line is about to miss. Other CPUs have stamped its set last, and those that follow it.
    #[inline]
    pub(crate) fn expect(&self, line: LineAddr) {
        if self.is_shared {
            let cached = self.frames[line.pfn().0 as usize].load(Relaxed);
            let is_stream = cached & line.bit() >> 1 != 0;
            let (set, _) = self.set(LineAddr(line.0 + if is_stream { LOOK_AHEAD } else { 0 }));
            set.iter().step_by(LINE_SIZE / size_of::<Way>()).for_each(claim);
            claim(&set[WAYS - 1]);
        }
    }

    /// The place that a line would take, and the dirty line that is there now.
    #[inline]
    pub(crate) fn choose(&self, line: LineAddr) -> (Place, Option<LineAddr>) {
        let (set, first) = self.set(line);
        let rank = |way: usize| set[way].stamp.load(Relaxed) * WAYS as u64 + way as u64;
        let least = |way| rank(way).min(rank(way + 1)).min(rank(way + 2).min(rank(way + 3)));
        let way = least(0).min(least(4)).min(least(8).min(least(12))) as usize % WAYS;
        let place = Place { way: (first + way) as u32, line: line.0 as u32 };
        (place, dirty_line(set[way].tag.load(Relaxed)))
    }

    /// Brings a line into its chosen place, and returns the line that must be written back.
    #[inline]
    pub(crate) fn insert(&self, cpu: &Cpu, place: Place, dirty: bool) -> Option<LineAddr> {
        let (way, line) = (&self.ways[place.way as usize], LineAddr(place.line.into()));
        way.stamp.store(cpu.tick(), Relaxed);
        let victim = self.replace(way, line.0 | if dirty { DIRTY } else { 0 });
        self.note(line, true);
        victim
    }

    #[inline]
    fn note(&self, line: LineAddr, is_cached: bool) {
        let cached = &self.frames[line.pfn().0 as usize];
        let others = cached.load(Relaxed) & !line.bit();
        cached.store(if is_cached { others | line.bit() } else { others }, Relaxed);
    }

    /// Returns the way's old line if it was dirty.
    #[inline]
    fn replace(&self, way: &Way, tag: u64) -> Option<LineAddr> {
        // Only a clean line can change under the holder of its shard.
        let mut old = way.tag.load(Relaxed);
        if self.is_shared && old & DIRTY == 0 {
            old = way.tag.swap(tag, Relaxed);
        } else {
            way.tag.store(tag, Relaxed);
        }
        if old != EMPTY {
            self.note(LineAddr(old & !DIRTY), false);
        }
        dirty_line(old)
    }

    fn empty(&self, way: &Way) -> Option<LineAddr> {
        way.stamp.store(0, Relaxed);
        self.replace(way, EMPTY)
    }

    /// Drops a frame's lines, dirty or not.
    pub(crate) fn discard(&self, pfn: Pfn) {
        let lines =
            set_bits(self.frames[pfn.0 as usize].load(Relaxed)).map(|index| pfn.line(index));
        lines
            .filter_map(|line| self.find(line))
            .for_each(|place| _ = self.empty(&self.ways[place.way as usize]));
    }

    /// Makes a line clean or drops it, and returns it if it was dirty.
    pub(crate) fn flush(&self, place: Place, flush: Flush) -> Option<LineAddr> {
        self.flush_way(&self.ways[place.way as usize], flush)
    }

    /// The same for every line.
    pub(crate) fn flush_all(&self, flush: Flush) -> impl Iterator<Item = LineAddr> {
        self.ways.iter().filter_map(move |way| self.flush_way(way, flush))
    }

    fn flush_way(&self, way: &Way, flush: Flush) -> Option<LineAddr> {
        if flush == Flush::Evict {
            return self.empty(way);
        }
        dirty_line(way.tag.fetch_and(!DIRTY, Relaxed))
    }
}
