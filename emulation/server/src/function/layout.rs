//! The BARs, and where the blocks lie in the one with the registers.

pub const REGISTER_BAR: u8 = 0;
pub const SHARED_BAR: u8 = 2;

pub const BLOCK_SIZE: usize = 0x1_0000;
pub const COMPONENT: usize = 0;
pub const DEVICE: usize = BLOCK_SIZE;
pub const MMRS: usize = 2 * BLOCK_SIZE;
pub const MSIX_TABLE: usize = 3 * BLOCK_SIZE;
pub const MSIX_PENDING: usize = MSIX_TABLE + 0x1000;
pub const SIZE: usize = 4 * BLOCK_SIZE;

/// Bytes in the mailbox's payload.
pub const PAYLOAD_SIZE: usize = 2048;
