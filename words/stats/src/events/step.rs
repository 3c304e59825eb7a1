//! What happens below the LLC, for traces and cost models. It holds no version.

use toleo_abi::{LineAddr, Pfn};

const KIND_SHIFT: u32 = 56;

/// One step of a run, in the order in which the device has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// A line came into the LLC.
    Fill(LineAddr),
    /// A dirty line went to DRAM.
    WriteBack(LineAddr),
    /// A page had content when protection started.
    Present(Pfn),
    /// The OS's RESET.
    Reset(Pfn),
    /// The OS's REKEY.
    Rekey(Pfn),
    /// The device's reset by chance.
    StealthReset(Pfn),
    /// The CPUs have run this many instructions more.
    Instructions(u64),
    /// The region of interest starts.
    Begin,
    /// It ends.
    End,
}

impl Step {
    /// The step as an engine's journal has it.
    #[inline]
    pub fn to_bytes(self) -> [u8; 8] {
        let (kind, operand): (u64, u64) = match self {
            Self::Fill(line) => (1, line.0),
            Self::WriteBack(line) => (2, line.0),
            Self::Present(pfn) => (3, pfn.0),
            Self::Reset(pfn) => (4, pfn.0),
            Self::Rekey(pfn) => (5, pfn.0),
            Self::StealthReset(pfn) => (6, pfn.0),
            Self::Instructions(count) => (7, count),
            Self::Begin => (8, 0),
            Self::End => (9, 0),
        };
        (kind << KIND_SHIFT | operand).to_le_bytes()
    }

    /// Reads one step of an engine's journal.
    pub fn from_bytes(bytes: [u8; 8]) -> Option<Self> {
        let word = u64::from_le_bytes(bytes);
        let operand = word & ((1 << KIND_SHIFT) - 1);
        Some(match word >> KIND_SHIFT {
            1 => Self::Fill(LineAddr(operand)),
            2 => Self::WriteBack(LineAddr(operand)),
            3 => Self::Present(Pfn(operand)),
            4 => Self::Reset(Pfn(operand)),
            5 => Self::Rekey(Pfn(operand)),
            6 => Self::StealthReset(Pfn(operand)),
            7 => Self::Instructions(operand),
            8 => Self::Begin,
            9 => Self::End,
            _ => return None,
        })
    }
}
