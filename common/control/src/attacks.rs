//! Attacks that the engine can stage on its own DRAM file and link.

use serde::{Deserialize, Serialize};

/// What the attacker does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Attack {
    /// Flips a bit of a line's ciphertext.
    Data,
    /// Flips a bit of its MAC.
    Mac,
    /// Flips a bit of its upper version.
    UpperVersion,
    /// Swaps two lines with their MACs.
    Swap,
    /// Puts back an older line with its MAC and upper version.
    Replay,
    /// Puts back a whole page from before a stealth reset or a REKEY.
    ReplayReset,
    /// Puts back a whole page from before it was freed.
    ReplayFree,
    /// Has a live page RESET, as a malicious OS would, just before a program loads from it.
    ResetLive,
    /// Flips a bit of a message on the link.
    LinkFlip,
    /// Repeats a message on the link.
    LinkRepeat,
}

impl Attack {
    /// Every attack, with its name on the command line.
    pub const NAMES: [(&str, Self); 10] = [
        ("data", Self::Data),
        ("mac", Self::Mac),
        ("upper-version", Self::UpperVersion),
        ("swap", Self::Swap),
        ("replay", Self::Replay),
        ("replay-reset", Self::ReplayReset),
        ("replay-free", Self::ReplayFree),
        ("reset-live", Self::ResetLive),
        ("link-flip", Self::LinkFlip),
        ("link-repeat", Self::LinkRepeat),
    ];

    /// Its name on the command line.
    pub fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(_, attack)| *attack == self).map_or("", |(name, _)| name)
    }

    /// Whether it aims at one line, and so needs no device and can take a marker.
    pub const fn is_on_a_line(self) -> bool {
        matches!(self, Self::Data | Self::Mac | Self::Swap | Self::Replay)
    }
}

/// An attack to carry out once.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Injection {
    /// What to do.
    pub attack: Attack,
    /// Decides the moment and the bit.
    pub seed: u64,
    /// Attack the line whose plaintext starts with these bytes, as soon as it is in DRAM. Without
    /// it, the victim is a line that a CPU is about to fetch.
    pub marker: Option<Vec<u8>>,
}
