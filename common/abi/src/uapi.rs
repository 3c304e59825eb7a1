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
/// Takes `[buffer address, number of words]`. Each word is a frame, and is replaced by the id of the
/// memory cgroup that it is charged to, or by 0. It takes up to [`MAX_OWNERS`] at once.
pub const OWNERS: u32 = ioctl(WRITE, 5, 2);
/// Takes `[cgroup id, weight, limit in bytes]`. A weight of 0 and [`NO_LIMIT`] undo the setting.
pub const SHARE: u32 = ioctl(WRITE, 6, 3);
/// Takes `[buffer address, records that fit]`, writes `[cgroup id, weight, limit, REKEYs]` for each
/// cgroup that the driver knows, and returns their number: at most [`MAX_CGROUPS`].
pub const CGROUPS: u32 = ioctl(WRITE, 7, 2);
/// Writes the words of a [`Status`](super::pool::Status).
pub const POOL_STATUS: u32 = ioctl(READ, 8, super::pool::Status::WORDS);
/// Takes `[number of blocks]` from the shared pool. `ENOSPC` if it has fewer, and then takes none.
pub const POOL_TAKE: u32 = ioctl(WRITE, 9, 1);
/// Takes `[block]`, and gives it back. `EBUSY` while it is online, and `EINVAL` if it is not ours.
pub const POOL_GIVE: u32 = ioctl(WRITE, 10, 1);

/// The most frames in one [`OWNERS`].
pub const MAX_OWNERS: u64 = 1 << 16;
/// The most cgroups that the driver tells apart, counting the id 0.
pub const MAX_CGROUPS: usize = 1024;
/// The weight of a cgroup that has been given none.
pub const DEFAULT_WEIGHT: u64 = 100;
/// The greatest weight.
pub const MAX_WEIGHT: u64 = 10_000;
/// The limit of a cgroup that has none.
pub const NO_LIMIT: u64 = u64::MAX;
/// The most frames in one [`REKEY`].
pub const MAX_REKEY: u64 = 1 << super::doorbell::MAX_ORDER;
