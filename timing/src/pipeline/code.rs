//! A block of instructions, with only what decides its time.

/// A place that holds a value. The decoder numbers the processor's registers as it likes, below
/// those that are named here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Register(pub u8);

impl Register {
    /// As a source, it is always ready.
    pub const NONE: Self = Self(255);
    /// As a result, it is never read.
    pub const NOWHERE: Self = Self(254);
    /// What the instruction has loaded.
    pub const LOADED: Self = Self(253);
}

/// One instruction.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Operation {
    /// What it waits for.
    pub sources: [Register; 4],
    /// What waits for it.
    pub results: [Register; 2],
    /// What its loads and stores take their address from.
    pub address: [Register; 2],
    /// Cycles from its sources to its results, without those of a load.
    pub latency: f32,
    /// It is a loop of loads and stores, each of which takes an instruction's place.
    pub repeats: bool,
}

impl Operation {
    /// One that neither waits nor is waited for.
    pub const NOTHING: Self = Self {
        sources: [Register::NONE; 4],
        results: [Register::NOWHERE; 2],
        address: [Register::NONE; 2],
        latency: 0.0,
        repeats: false,
    };
}

/// What the processor has to guess about a block's last instruction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Ending {
    /// Nothing. That holds for returns too.
    #[default]
    Known,
    /// Whether it branches.
    Conditional,
    /// Where it leads.
    Indirect,
}

/// Instructions that run one after another.
#[derive(Debug, Default)]
pub struct Code {
    /// Each of them.
    pub operations: Box<[Operation]>,
    /// A number that the same code has in every run, and other code hardly ever.
    pub id: u32,
    /// Where in its page the block starts, and where the instruction after it does.
    pub offsets: [u16; 2],
    /// What its last instruction is.
    pub ending: Ending,
    /// Cycles for which slow instructions keep all others from being dispatched.
    pub blocking: f32,
    /// Nothing after it starts before all earlier loads and stores have ended.
    pub is_fence: bool,
}
