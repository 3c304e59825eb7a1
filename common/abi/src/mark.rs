//! The no-op instructions that mark a region of interest: `nopl DISPLACEMENT(%rax)`.

/// The bytes before the displacement.
pub const OPCODE: [u8; 3] = [0x0f, 0x1f, 0x80];
/// The displacement that starts the region.
pub const BEGIN: u32 = u32::from_le_bytes(*b"TOLB");
/// The displacement that ends it.
pub const END: u32 = u32::from_le_bytes(*b"TOLE");
