//! The accesses that are simulated: windows of a run, spread evenly over it, in bounded memory.

use toleo_abi::Format;

/// Fills and write-backs in a window.
const WINDOW: u64 = 128;
/// Requests that keep their own times can queue up for longer, so their windows are longer, and
/// there are more of them in all.
const TIMED_WINDOW: u64 = 2048;
const TIMED_FACTOR: u64 = 4;
/// More fills than this with no count of instructions between them share the next count evenly.
const COARSE: u64 = 64;

/// What an access is, and what the caches made of it.
#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Fill {
        misses_mac: bool,
        /// A bit for each version cache.
        misses_versions: u32,
        format: Format,
        /// The tree's nodes that it fetches, from its leaf up.
        nodes: u8,
    },
    WriteBack,
    /// The line's MAC block moves, and no fill waits for that.
    Mac {
        is_write: bool,
    },
    /// The same for the node above the line.
    Node {
        level: u8,
        is_write: bool,
    },
    /// The line's page is RESET, or re-encrypted with its data.
    Downgrade {
        has_data: bool,
    },
}

impl Kind {
    pub(crate) const fn is_of_data(self) -> bool {
        matches!(self, Self::Fill { .. } | Self::WriteBack)
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Access {
    pub(crate) line: u64,
    /// Instructions or clocks since the last one.
    pub(crate) gap: f32,
    pub(crate) kind: Kind,
}

/// What says when an access is made.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Pace {
    /// Nothing, so each waits for the one before it.
    #[default]
    Unknown,
    /// The instructions between them.
    Instructions,
    /// Their arrival, in DDR clocks.
    Clocks,
}

/// A fixed shuffle of numbers, where a choice must follow no pattern of the workload's.
pub(crate) const fn mix(number: u64) -> u64 {
    let mixed = number.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 16
}

struct Window {
    /// The place of its first access among all of the run's.
    first: u64,
    accesses: Vec<Access>,
}

/// The run is cut into stretches of `2^level` windows, and one of each is kept. When there are too
/// many, the stretches double.
#[derive(Default)]
pub(crate) struct Sample {
    limit: u64,
    pace: Pace,
    windows: Vec<Window>,
    level: u32,
    /// Windows begun, and how many more accesses the last one takes.
    begun: u64,
    room: u64,
    is_kept: bool,
    /// All accesses, and those that are fills or write-backs.
    seen: u64,
    data_seen: u64,
    gap: f64,
    /// The fills since the last count of instructions, and the place of the access after that count.
    uncounted: (u64, u64),
}

impl Sample {
    /// It keeps about half of `limit` accesses at least, and all of a shorter run.
    pub(crate) fn new(limit: u64) -> Self {
        Self { limit, ..Self::default() }
    }

    pub(crate) const fn pace(&self) -> Pace {
        self.pace
    }

    pub(crate) fn windows(&self) -> impl Iterator<Item = &[Access]> {
        self.windows.iter().map(|window| &window.accesses[..])
    }

    /// The fills and write-backs that are kept, and all of the run's.
    pub(crate) fn size(&self) -> (u64, u64) {
        (self.windows().flatten().filter(|it| it.kind.is_of_data()).count() as u64, self.data_seen)
    }

    /// The next access comes this many clocks after the last.
    pub(crate) fn wait(&mut self, clocks: u64) {
        (self.pace, self.gap) = (Pace::Clocks, self.gap + clocks as f64);
    }

    /// So many instructions have run.
    pub(crate) fn count(&mut self, instructions: u64) {
        let (fills, since) = std::mem::replace(&mut self.uncounted, (0, self.seen));
        self.pace = if instructions > 0 { Pace::Instructions } else { self.pace };
        if fills <= COARSE {
            self.gap += instructions as f64;
            return;
        }
        let reaches = |window: &&mut Window| window.first + window.accesses.len() as u64 > since;
        for window in self.windows.iter_mut().rev().take_while(reaches) {
            let later =
                window.accesses.iter_mut().skip(since.saturating_sub(window.first) as usize);
            later
                .filter(|it| matches!(it.kind, Kind::Fill { .. }))
                .for_each(|it| it.gap += instructions as f32 / fills as f32);
        }
    }

    #[inline]
    pub(crate) fn add(&mut self, line: u64, kind: Kind) {
        // Downgrades count toward a window too, or a run of nothing else would fill memory.
        if !matches!(kind, Kind::Mac { .. } | Kind::Node { .. }) {
            if self.room == 0 {
                self.begin_window();
            }
            self.room -= 1;
        }
        let gap = std::mem::take(&mut self.gap) as f32;
        if let Some(window) = self.windows.last_mut().filter(|_| self.is_kept) {
            window.accesses.push(Access { line, gap, kind });
        }
        self.seen += 1;
        self.data_seen += u64::from(kind.is_of_data());
        self.uncounted.0 += u64::from(matches!(kind, Kind::Fill { .. }));
    }

    fn begin_window(&mut self) {
        let (length, factor) =
            if self.pace == Pace::Clocks { (TIMED_WINDOW, TIMED_FACTOR) } else { (WINDOW, 1) };
        let most = (self.limit * factor / length).next_multiple_of(2);
        if self.begun >> self.level >= most {
            self.level += 1;
            let (mut index, level) = (0, u64::from(self.level));
            self.windows.retain(|_| {
                index += 1;
                (index - 1) % 2 == mix(((index - 1) / 2) << 6 | level) % 2
            });
        }
        let (stretch, within) = (self.begun >> self.level, self.begun % (1 << self.level));
        self.is_kept = within == mix(stretch << 6 | u64::from(self.level)) % (1 << self.level);
        if self.is_kept {
            self.windows.push(Window { first: self.seen, accesses: Vec::new() });
        }
        (self.begun, self.room) = (self.begun + 1, length);
    }
}
