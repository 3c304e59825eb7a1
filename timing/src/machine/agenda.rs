//! What is to happen, and when. Times are nanoseconds.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Whom a read is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Owner {
    /// Nobody waits for it.
    Nobody,
    /// The fill in this slot.
    Fill(u32),
    /// The fetch of metadata in this slot.
    Fetch(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Event {
    /// A read's bytes are in.
    Arrived(Owner),
    /// A queue has taken a request of this core's, which had to wait.
    Admitted(u16, Owner),
    /// The request with this tag has crossed the pool's link.
    AtPool(u32),
    /// The fill in this slot is verified and decrypted.
    Retired(u32),
    /// This core knows the address of the miss with this ticket.
    Ready(u16, u8),
    /// This core has come to its next access.
    Due(u16),
}

/// Events at one time come in a fixed order, so every run of the model is the same.
#[derive(Default)]
pub(super) struct Agenda(BinaryHeap<Reverse<(u64, Event)>>);

impl Agenda {
    /// Times that are not negative are in the order of their bits.
    #[inline]
    pub(super) fn add(&mut self, time: f64, event: Event) {
        self.0.push(Reverse((time.to_bits(), event)));
    }

    #[inline]
    pub(super) fn next_time(&self) -> f64 {
        self.0.peek().map_or(f64::INFINITY, |next| f64::from_bits(next.0.0))
    }

    #[inline]
    pub(super) fn take(&mut self) -> Option<(f64, Event)> {
        self.0.pop().map(|Reverse((time, event))| (f64::from_bits(time), event))
    }
}

/// Things under way, each in a slot that is used again when it has ended.
pub(super) struct Slots<T> {
    items: Vec<T>,
    free: Vec<u32>,
}

impl<T> Default for Slots<T> {
    fn default() -> Self {
        Self { items: Vec::new(), free: Vec::new() }
    }
}

impl<T> Slots<T> {
    #[inline]
    pub(super) fn add(&mut self, item: T) -> u32 {
        let Some(slot) = self.free.pop() else {
            self.items.push(item);
            return self.items.len() as u32 - 1;
        };
        self.items[slot as usize] = item;
        slot
    }

    #[inline]
    pub(super) fn get(&mut self, slot: u32) -> &mut T {
        &mut self.items[slot as usize]
    }

    /// The item stays until the next [`Self::add`].
    #[inline]
    pub(super) fn end(&mut self, slot: u32) -> &mut T {
        self.free.push(slot);
        self.get(slot)
    }
}
