//! Toleo's memory-mapped registers. Each has 64 bits, and each host has its own.

/// The value of [`Mmr::Header`]: vendor, block ID 1, revision 1.
pub const HEADER: u64 = super::cxl::VENDOR_ID as u64 | 1 << 16 | 1 << 32;
/// Bytes in the block.
pub const BLOCK_SIZE: usize = 0x1000;

/// Status: an engine is attached and watches the doorbell.
pub const STATUS_ENGINE: u64 = 1;
/// Status: use reached the high mark and has not yet fallen to the low mark.
pub const STATUS_PRESSURE: u64 = 2;

/// The value of [`Mmr::ResetLog2`] on a device that never resets by chance.
pub const RESET_NEVER: u64 = u64::MAX;

/// The MSI-X vector that signals the start of pressure, and event records if a driver asks for that.
pub const PRESSURE_VECTOR: u32 = 0;

macro_rules! registers {
    ($($(#[$doc:meta])* $name:ident = $offset:literal,)*) => {
        /// A register, by its offset in the block. It is read-only unless it says otherwise.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Mmr {
            $($(#[$doc])* $name = $offset,)*
        }

        impl Mmr {
            /// Every register.
            pub const ALL: &[Self] = &[$(Self::$name,)*];

            /// The register at an offset.
            pub const fn at(offset: usize) -> Option<Self> {
                match offset {
                    $($offset => Some(Self::$name),)*
                    _ => None,
                }
            }
        }
    };
}

registers! {
    /// [`HEADER`].
    Header = 0x000,
    /// [`BLOCK_SIZE`].
    Length = 0x008,
    /// [`STATUS_ENGINE`] and [`STATUS_PRESSURE`].
    Status = 0x010,
    /// The index of the shared BAR.
    SharedBar = 0x018,
    /// Bytes in the device: the flat array and the dynamic area.
    Capacity = 0x020,
    /// Bytes of physical address space that this host may protect.
    ProtectedBytes = 0x028,
    /// Bytes in the dynamic area.
    DynamicSize = 0x030,
    /// Bytes of it that this host may use now.
    DynamicLimit = 0x038,
    /// Bytes of it that this host uses.
    DynamicUsed = 0x040,
    /// The most that it has used.
    DynamicPeak = 0x048,
    /// A leading increment resets its page with chance 2^-this. Or [`RESET_NEVER`].
    ResetLog2 = 0x050,
    /// Read and write: [`Watermarks`]. A write judges the pressure afresh; an invalid one is ignored.
    Watermarks = 0x060,
    /// Bytes to free to end the pressure. Zero when there is none.
    Excess = 0x068,
    /// Times that pressure has started.
    PressureEvents = 0x070,
    /// Times that the function has stopped answering. Writes of such a spell are lost.
    Outages = 0x078,
    /// Write-only: UV_UPDATE for the frames of a doorbell value, whose actions are ignored.
    UvUpdate = 0x080,
    /// Write-only: the same for RESET.
    Reset = 0x088,
    /// Write-only: the same for REKEY.
    Rekey = 0x090,
    /// Touched pages that are flat.
    FlatPages = 0x100,
    /// Pages that are uneven.
    UnevenPages = 0x108,
    /// Pages that are full.
    FullPages = 0x110,
    /// READs served.
    Reads = 0x120,
    /// UPDATEs granted.
    Updates = 0x128,
    /// Pages for which the OS asked for UV_UPDATE.
    UvUpdates = 0x130,
    /// Pages RESET.
    Resets = 0x138,
    /// Pages REKEYed.
    Rekeys = 0x140,
    /// UPDATEs rejected for want of space.
    Rejected = 0x148,
    /// Stealth resets by chance.
    StealthResets = 0x150,
}

/// Where pressure starts and ends, in percent of [`Mmr::DynamicLimit`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Watermarks {
    low: u8,
    high: u8,
}

impl Watermarks {
    /// The marks after a reset.
    pub const DEFAULT: Self = Self { low: 60, high: 80 };

    /// `None` unless `low < high <= 100`.
    pub const fn new(low: u8, high: u8) -> Option<Self> {
        if low < high && high <= 100 { Some(Self { low, high }) } else { None }
    }

    /// Pressure ends when use falls to this.
    pub const fn low(self) -> u8 {
        self.low
    }

    /// Pressure starts when use reaches this.
    pub const fn high(self) -> u8 {
        self.high
    }

    /// The register's value: the low mark in bits 7:0 and the high mark in bits 15:8.
    pub const fn to_raw(self) -> u64 {
        self.low as u64 | (self.high as u64) << 8
    }

    /// Reads the register's value.
    pub const fn from_raw(raw: u64) -> Option<Self> {
        if raw >> 16 == 0 { Self::new(raw as u8, (raw >> 8) as u8) } else { None }
    }
}
