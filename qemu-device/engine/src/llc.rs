//! The last-level cache: 16 ways, LRU, write-back, shared by all CPUs. It holds tags, not data.
//!
//! A hit takes no lock. It reads one byte that says where the line is, and stamps that way. Only
//! the holder of the engine's lock moves lines in or out.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU32, AtomicU64};

use toleo_abi::{LINE_SIZE, LineAddr};

const WAYS: usize = 16;
/// Bytes in a set. The cache's size is a multiple of this.
pub const LLC_SET_SIZE: u64 = (WAYS * LINE_SIZE) as u64;

const WAY: u8 = WAYS as u8 - 1;
const CACHED: u8 = 0x10;
const DIRTY: u8 = 0x20;

/// One CPU's part of the cache's state. Only that CPU's thread changes it.
///
/// Its clock ticks at each access and catches up with the others' at each miss. So LRU is exact
/// with one CPU, and with several it is exact up to their drift between misses.
#[derive(Default)]
pub struct Cpu {
    clock: AtomicU64,
    synced_at: AtomicU64,
}

impl Cpu {
    /// The CPU's clock. Any thread may read it.
    pub fn clock(&self) -> u64 {
        self.clock.load(Relaxed)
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

#[derive(Default)]
#[repr(align(64))]
struct Set {
    /// When each way was last used. Zero for an empty one.
    stamps: [AtomicU64; WAYS],
    /// Each way's line plus one. Zero for an empty one.
    tags: [AtomicU32; WAYS],
}

pub(crate) struct Llc {
    /// For each line of the address space: its way, `CACHED` and `DIRTY`.
    lines: Box<[AtomicU8]>,
    sets: Box<[Set]>,
}

impl Llc {
    pub(crate) fn new(size: u64, address_end: u64) -> Self {
        Self {
            lines: bytemuck::zeroed_slice_box(address_end as usize / LINE_SIZE),
            sets: (0..size / LLC_SET_SIZE).map(|_| Set::default()).collect(),
        }
    }

    #[inline]
    fn set(&self, line: LineAddr) -> &Set {
        let (line, sets) = (line.0 as u32, self.sets.len() as u32);
        let index = if sets & (sets - 1) == 0 { line & (sets - 1) } else { line % sets };
        &self.sets[index as usize]
    }

    /// Records an access if the line is cached.
    #[inline]
    pub(crate) fn hit(&self, cpu: &Cpu, line: LineAddr, store: bool) -> bool {
        let Some(cell) = self.lines.get(line.0 as usize) else { return false };
        let state = cell.load(Relaxed);
        if state & CACHED == 0 {
            return false;
        }
        // If the exchange fails, the line may just have left as clean. The caller asks again
        // under the lock.
        if store
            && state & DIRTY == 0
            && cell.compare_exchange(state, state | DIRTY, Relaxed, Relaxed) != Ok(state)
        {
            return cell.load(Relaxed) & DIRTY != 0;
        }
        self.set(line).stamps[usize::from(state & WAY)].store(cpu.tick(), Relaxed);
        true
    }

    /// Brings a line in, and returns the line that must be written back to make room.
    #[inline]
    pub(crate) fn insert(&self, cpu: &Cpu, line: LineAddr, dirty: bool) -> Option<LineAddr> {
        let set = self.set(line);
        let ranks = (0..WAYS).map(|way| set.stamps[way].load(Relaxed) * WAYS as u64 + way as u64);
        let way = ranks.fold(u64::MAX, u64::min) as usize % WAYS;
        let victim = set.tags[way].load(Relaxed).checked_sub(1).map(|tag| LineAddr(tag.into()));
        let victim = victim.filter(|&victim| self.remove(victim));
        set.tags[way].store(line.0 as u32 + 1, Relaxed);
        set.stamps[way].store(cpu.tick(), Relaxed);
        self.lines[line.0 as usize]
            .store(way as u8 | CACHED | if dirty { DIRTY } else { 0 }, Relaxed);
        victim
    }

    /// Takes a line out if it is cached, and says whether it was dirty.
    #[inline]
    pub(crate) fn remove(&self, line: LineAddr) -> bool {
        let cell = &self.lines[line.0 as usize];
        if cell.load(Relaxed) == 0 {
            return false;
        }
        let state = cell.swap(0, Relaxed);
        let (set, way) = (self.set(line), usize::from(state & WAY));
        set.tags[way].store(0, Relaxed);
        set.stamps[way].store(0, Relaxed);
        state & DIRTY != 0
    }

    /// Empties the cache, and yields the dirty lines.
    pub(crate) fn drain(&self) -> impl Iterator<Item = LineAddr> {
        let tags = self.sets.iter().flat_map(|set| &set.tags);
        let lines = tags.filter_map(|tag| tag.load(Relaxed).checked_sub(1));
        lines.map(|line| LineAddr(line.into())).filter(|&line| self.remove(line))
    }
}
