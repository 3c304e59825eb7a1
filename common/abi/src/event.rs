//! The device's four event logs, and the mailbox commands that read and clear them.

/// Bytes in a record.
pub const RECORD_SIZE: usize = 0x80;
/// Bytes that Get Event Records returns before the first record.
pub const HEADER_SIZE: usize = 0x20;

/// Header: offset of the flags, [`OVERFLOWED`] and [`HAS_MORE`].
pub const FLAGS: usize = 0x00;
/// Header: offset of the 16-bit number of records that a full log has dropped.
pub const OVERFLOW_COUNT: usize = 0x02;
/// Header: offset of the 16-bit number of records that follow.
pub const RECORD_COUNT: usize = 0x14;
/// Flag: the log was full, and dropped records.
pub const OVERFLOWED: u8 = 1;
/// Flag: the log has more records than were returned.
pub const HAS_MORE: u8 = 2;

/// Record: offset of the 16-bit handle by which it is cleared.
pub const HANDLE: usize = 0x14;
/// Record: offset of what its type defines.
pub const DATA: usize = 0x30;

/// The first 16 bytes of a general media record.
pub const GENERAL_MEDIA: [u8; 16] = 0xfbcd0a77_c260_417f_85a9_088b1621eba6_u128.to_be_bytes();
/// General media: offset of the descriptor, which may have [`UNCORRECTABLE`].
pub const DESCRIPTOR: usize = 0x38;
/// Descriptor: data was lost.
pub const UNCORRECTABLE: u8 = 1;
/// General media: offset of the component's identifier. In an uncorrectable error, a Toleo starts
/// it with the 64-bit number of the frame whose entry is lost.
pub const COMPONENT: usize = 0x42;

/// The first 16 bytes of a memory module record.
pub const MEMORY_MODULE: [u8; 16] = 0xfe927475_dd59_4339_a586_79bab113b774_u128.to_be_bytes();
/// Memory module: offset of what Get Health Info gave at the time.
pub const HEALTH: usize = 0x31;

/// A log's byte in Set Event Interrupt Policy: signal by MSI-X. A Toleo uses its one vector.
pub const SIGNAL_BY_MSI: u8 = 1;

/// A log. Its number is also its bit in the event status register.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Log {
    /// Informational events.
    Info,
    /// Warnings.
    Warning,
    /// Failures.
    Failure,
    /// Fatal events.
    Fatal,
}

impl Log {
    /// Every log, in the order of their numbers.
    pub const ALL: [Self; 4] = [Self::Info, Self::Warning, Self::Failure, Self::Fatal];

    /// Its name in small letters.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Info => "info",
            Self::Warning => "warning",
            Self::Failure => "failure",
            Self::Fatal => "fatal",
        }
    }
}
