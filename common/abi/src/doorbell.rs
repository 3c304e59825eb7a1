//! The shared BAR: the doorbell that the engine watches, and the list window.
//!
//! The guest maps this BAR as memory, so an access to it does not trap.

use super::{PAGE_SIZE, Pfn, UpgradedPage};

/// Bytes in the BAR.
pub const BAR_SIZE: usize = 0x1_0000;
/// Offset of the doorbell. It takes a [`Downgrade`] as one 64-bit store.
pub const DOORBELL: usize = 0;
/// Offset of the records that `LIST_UPGRADED` writes.
pub const LIST_WINDOW: usize = 0x1000;
/// Records that fit the window.
pub const LIST_CAPACITY: usize = (BAR_SIZE - LIST_WINDOW) / UpgradedPage::SIZE;

/// Raise the upper version without re-encrypting, which scrambles the page.
pub const UV_UPDATE: u8 = 1;
/// Make the page flat and discard its content.
pub const RESET: u8 = 2;
/// Make the page flat and keep its content. It takes effect after the other two.
pub const REKEY: u8 = 4;
/// The OS gives the frames up, as when it takes memory offline. Their freed lines then read as
/// zeros, like memory that was never written. It takes effect last, and only in the engine.
pub const RELEASE: u8 = 8;

/// The largest block that one request covers: 2^18 frames, 1 GiB.
pub const MAX_ORDER: u32 = 18;

/// A request for 2^`order` frames: actions in bits 3:0, order in bits 9:4, address in bits 63:12.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Downgrade {
    /// Any of [`UV_UPDATE`], [`RESET`], [`REKEY`] and [`RELEASE`].
    pub actions: u8,
    /// The first frame. It need not be aligned.
    pub first: Pfn,
    /// Log2 of the number of frames, up to [`MAX_ORDER`].
    pub order: u32,
}

impl Downgrade {
    const ACTIONS: u64 = (UV_UPDATE | RESET | REKEY | RELEASE) as u64;
    const ORDER_SHIFT: u32 = 4;

    /// The value to store.
    pub const fn to_raw(self) -> u64 {
        self.first.address() | (self.order as u64) << Self::ORDER_SHIFT | self.actions as u64
    }

    /// Reads a stored value. `None` if a reserved bit is set or the order is too large.
    pub const fn from_raw(raw: u64) -> Option<Self> {
        let order = ((raw % PAGE_SIZE as u64) >> Self::ORDER_SHIFT) as u32;
        if order > MAX_ORDER {
            return None;
        }
        Some(Self { actions: (raw & Self::ACTIONS) as u8, first: Pfn::containing(raw), order })
    }

    /// Whether the request asks for `action`.
    pub const fn wants(self, action: u8) -> bool {
        self.actions & action != 0
    }

    /// The frames that the request covers.
    pub fn frames(self) -> impl Iterator<Item = Pfn> {
        (self.first.0..self.first.0 + (1 << self.order)).map(Pfn)
    }
}
