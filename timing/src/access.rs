//! What a core asks of the memory system, one thing after another.

use toleo_abi::Format;
use toleo_journal::Demand;

/// A line that comes into the LLC, and what the caches of metadata made of it.
#[derive(Clone, Copy)]
pub struct Fill {
    /// Its MAC block is not cached.
    pub misses_mac: bool,
    /// A bit for each version cache that lacks its version.
    pub misses_versions: u32,
    /// Its page's format.
    pub format: Format,
    /// The tree's nodes that it fetches, from its leaf up.
    pub nodes: u8,
    /// It continues a stream, so the prefetcher asks for it.
    pub is_streamed: bool,
    /// The instruction that wants it.
    pub demand: Demand,
}

/// What an access is.
#[derive(Clone, Copy)]
pub enum Kind {
    /// The line comes in.
    Fill(Fill),
    /// It goes out.
    WriteBack,
    /// The line's MAC block moves, and no fill waits for that.
    Mac {
        /// It goes out.
        is_write: bool,
    },
    /// The same for a node above the line.
    Node {
        /// Zero for a leaf.
        level: u8,
        /// It goes out.
        is_write: bool,
    },
    /// The line's page is RESET, or re-encrypted.
    Downgrade {
        /// It is re-encrypted.
        has_data: bool,
    },
    /// The core does nothing more until the fill that lies this many fills back is in.
    Wait(u8),
    /// The same until all of its misses are.
    Drain,
    /// Nothing but its gap.
    Pause,
}

impl Kind {
    /// Whether it is a fill or a write-back.
    pub const fn is_of_data(self) -> bool {
        matches!(self, Self::Fill(_) | Self::WriteBack)
    }
}

/// What lies between two accesses of a core.
#[derive(Clone, Copy, Default)]
pub struct Gap {
    /// Instructions, or DDR clocks under [`Pace::Clocks`].
    pub count: f32,
    /// The cycles that the instructions take if no load misses, or zero if that is unknown.
    pub cycles: f32,
}

/// One thing that a core does.
#[derive(Clone, Copy)]
pub struct Access {
    /// The line's number.
    pub line: u64,
    /// Since the last access.
    pub gap: Gap,
    /// What it is.
    pub kind: Kind,
}

/// What says when an access is made.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Pace {
    /// Nothing, so each waits for the one before it.
    #[default]
    Unknown,
    /// The instructions between them.
    Instructions,
    /// Their arrival, in DDR clocks.
    Clocks,
}
