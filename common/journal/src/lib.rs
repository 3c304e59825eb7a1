//! An engine's journal: what happens below the LLC, for traces and cost models. It holds no version.

use toleo_abi::{LineAddr, Pfn};

const KIND_SHIFT: u32 = 56;

/// What a core knows of the load or store that its next fill is for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Demand {
    /// It is a store.
    pub is_store: bool,
    /// Its address is computed from the line of the fill that lies this many back, or 0 if from none.
    pub after: u8,
    /// The cycles that this computation takes.
    pub delay: u16,
    /// The core's stores since its last demand, up to 255.
    pub stores: u8,
}

impl Demand {
    fn to_bits(self) -> u64 {
        let [low, high] = self.delay.to_le_bytes();
        u64::from_le_bytes([self.is_store.into(), self.after, low, high, self.stores, 0, 0, 0])
    }

    fn from_bits(bits: u64) -> Self {
        let [is_store, after, low, high, stores, ..] = bits.to_le_bytes();
        Self { is_store: is_store != 0, after, delay: u16::from_le_bytes([low, high]), stores }
    }
}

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
    /// The steps that follow are this CPU's. The first are those of CPU 0.
    Cpu(u8),
    /// Its instructions have taken this many cycles more, leaving out the waits for its misses.
    Cycles(u64),
    /// What its next fill is for.
    Demand(Demand),
    /// It has mispredicted a branch that depends on the fill that lies this many back.
    Wait(u8),
    /// It waits for all of its misses.
    Drain,
}

impl Step {
    /// Whether it tells of a core's inside, which only a run that follows its cores knows.
    pub const fn is_of_core(self) -> bool {
        matches!(
            self,
            Self::Cpu(_) | Self::Cycles(_) | Self::Demand(_) | Self::Wait(_) | Self::Drain
        )
    }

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
            Self::Cpu(cpu) => (10, cpu.into()),
            Self::Cycles(count) => (11, count),
            Self::Demand(demand) => (12, demand.to_bits()),
            Self::Wait(distance) => (13, distance.into()),
            Self::Drain => (14, 0),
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
            10 => Self::Cpu(operand as u8),
            11 => Self::Cycles(operand),
            12 => Self::Demand(Demand::from_bits(operand)),
            13 => Self::Wait(operand as u8),
            14 => Self::Drain,
            _ => return None,
        })
    }
}
