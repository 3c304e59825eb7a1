//! The ioctls of `/dev/toleo`. Every argument is an array of 64-bit words, so it has no padding.

const fn ioctl(direction: u32, number: u32, words: usize) -> u32 {
    direction << 30 | (words as u32 * 8) << 16 | (MAGIC as u32) << 8 | number
}

const NONE: u32 = 0;
const WRITE: u32 = 1;
const READ: u32 = 2;

/// The ioctls' type byte.
pub const MAGIC: u8 = 0xbf;

/// Makes this open file the policy, until it is closed. `EBUSY` if another one is.
pub const CLAIM: u32 = ioctl(NONE, 0, 0);
/// Writes `[bytes used, limit in bytes, bytes to free]`.
pub const PRESSURE: u32 = ioctl(READ, 1, 3);
/// Takes `[first pfn, buffer address, records that fit]`, writes [`UpgradedPage`](super::UpgradedPage)
/// records in rising order of frame, and returns their number: at most
/// [`LIST_CAPACITY`](super::doorbell::LIST_CAPACITY), and zero after the last.
pub const LIST: u32 = ioctl(WRITE, 2, 3);
/// Takes `[pfn]` and returns the page's [`Format`](super::Format).
pub const FORMAT: u32 = ioctl(WRITE, 3, 1);
/// Takes `[first pfn, number of frames]` and REKEYs them, up to [`MAX_REKEY`] at once.
pub const REKEY: u32 = ioctl(WRITE, 4, 2);

/// The most frames in one [`REKEY`].
pub const MAX_REKEY: u64 = 1 << super::doorbell::MAX_ORDER;
