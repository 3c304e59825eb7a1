//! One core's misses: which of them overlap, and when they hold it up.
//!
//! Each fill takes the next of 256 tickets, so an earlier one is found by its distance.

use std::collections::VecDeque;

use super::fills::Order;
use crate::access::Fill;
use crate::parameters::Processor;

const NOT_YET: f64 = f64::INFINITY;

#[derive(Clone, Copy, Default)]
struct Miss {
    /// When its line came in.
    done_at: f64,
    /// Itself, for as long as its address is unknown.
    waiting: Option<Order>,
    /// From the arrival of the line that its address comes from, until that address is known.
    delay: f64,
    /// The misses that wait for it, as a list.
    first_dependent: Option<u8>,
    next_dependent: Option<u8>,
}

/// What becomes of a fill that a core has reached.
pub(super) enum Dispatched {
    /// It can be asked for at once.
    Now(Order),
    /// The miss with this ticket can at this time.
    At(f64, u8),
    /// It waits for an earlier miss.
    Later,
}

pub(super) struct Cpu {
    /// When it dispatched its last instruction, as far as is known.
    pub(super) time: f64,
    instruction: f64,
    /// What an instruction took in the last gap.
    ns_per_instruction: f64,
    stores: u64,
    misses: Box<[Miss; 256]>,
    next: u8,
    /// The loads that may yet hold it up, the oldest first, each with its instruction's number.
    window: VecDeque<(f64, u8)>,
    /// The same for stores, each with its number among the stores.
    buffer: VecDeque<(u64, u8)>,
    /// Misses that have been asked for, all that have not ended, and the prefetcher's fills.
    outstanding: usize,
    unended: usize,
    prefetching: usize,
}

impl Default for Cpu {
    fn default() -> Self {
        Self {
            time: 0.0,
            instruction: 0.0,
            ns_per_instruction: 0.0,
            stores: 0,
            misses: Box::new([Miss::default(); 256]),
            next: 0,
            window: VecDeque::new(),
            buffer: VecDeque::new(),
            outstanding: 0,
            unended: 0,
            prefetching: 0,
        }
    }
}

impl Cpu {
    /// Moves on by some instructions, which take this long unless a miss holds them up.
    #[inline]
    pub(super) fn advance(&mut self, instructions: f64, ns: f64) {
        (self.instruction, self.time) = (self.instruction + instructions, self.time + ns);
        if instructions > 0.0 {
            self.ns_per_instruction = ns / instructions;
        }
    }

    #[inline]
    fn done_at(&self, ticket: u8) -> f64 {
        self.misses[usize::from(ticket)].done_at
    }

    /// Whether the current instruction fits into the reorder window. If so, [`Self::time`] is when.
    #[inline]
    pub(super) fn enters_window(&mut self, processor: &Processor) -> bool {
        while let Some(&(instruction, ticket)) = self.window.front() {
            let beyond = self.instruction - instruction - processor.reorder_buffer;
            match self.done_at(ticket) {
                NOT_YET => return beyond < 0.0,
                time => self.time = self.time.max(time + beyond.max(0.0) * self.ns_per_instruction),
            }
            self.window.pop_front();
        }
        true
    }

    /// Whether the fill that lies so many fills back is in. None lies zero back.
    #[inline]
    pub(super) fn has(&self, distance: u8) -> bool {
        distance == 0 || self.done_at(self.next.wrapping_sub(distance)) != NOT_YET
    }

    pub(super) const fn is_drained(&self) -> bool {
        self.unended == 0
    }

    /// Whether it has the queues' places that a fill needs.
    #[inline]
    pub(super) fn has_room(&mut self, fill: &Fill, processor: &Processor) -> bool {
        while self.buffer.front().is_some_and(|it| self.done_at(it.1) != NOT_YET) {
            self.buffer.pop_front();
        }
        let stores = self.stores + u64::from(fill.demand.stores);
        let is_full = self.buffer.front().is_some_and(|it| stores - it.0 >= processor.store_buffer);
        let has_place = match fill.is_streamed {
            true => self.prefetching < processor.prefetch_lines,
            false => {
                !self.has(fill.demand.after)
                    || (self.outstanding as f64) < processor.outstanding_misses
            }
        };
        has_place && !is_full && self.done_at(self.next) != NOT_YET
    }

    /// The prefetcher has asked for a stream's line so early that nothing waits for it. That is the
    /// same as to ask for it now, and to stall only when too many such lines are under way.
    #[inline]
    pub(super) fn dispatch(&mut self, mut order: Order, fill: &Fill, ghz: f64) -> Dispatched {
        let (ticket, demand) = (self.next, fill.demand);
        self.next = ticket.wrapping_add(1);
        self.stores += u64::from(demand.stores);
        let miss = &mut self.misses[usize::from(ticket)];
        if fill.is_streamed {
            (miss.done_at, self.prefetching) = (0.0, self.prefetching + 1);
            return Dispatched::Now(order);
        }
        (miss.done_at, miss.delay, order.ticket) =
            (NOT_YET, f64::from(demand.delay) / ghz, Some(ticket));
        let delay = miss.delay;
        self.unended += 1;
        if demand.is_store {
            self.buffer.push_back((self.stores, ticket));
        } else {
            self.window.push_back((self.instruction, ticket));
        }
        let source = ticket.wrapping_sub(demand.after);
        let known_at = if demand.after == 0 { 0.0 } else { self.done_at(source) + delay };
        if known_at <= order.since {
            self.outstanding += 1;
            return Dispatched::Now(order);
        }
        self.misses[usize::from(ticket)].waiting = Some(order);
        if known_at != NOT_YET {
            self.outstanding += 1;
            return Dispatched::At(known_at, ticket);
        }
        self.misses[usize::from(ticket)].next_dependent =
            self.misses[usize::from(source)].first_dependent.replace(ticket);
        Dispatched::Later
    }

    /// The miss whose address is known now.
    pub(super) fn release(&mut self, ticket: u8, now: f64) -> Option<Order> {
        self.misses[usize::from(ticket)].waiting.take().map(|order| Order { since: now, ..order })
    }

    /// Ends a fill. `ready` hears of each miss that waited for it, and when that knows its address.
    #[inline]
    pub(super) fn end(&mut self, ticket: Option<u8>, now: f64, mut ready: impl FnMut(f64, u8)) {
        let Some(ticket) = ticket else {
            self.prefetching -= 1;
            return;
        };
        (self.outstanding, self.unended) = (self.outstanding - 1, self.unended - 1);
        let miss = &mut self.misses[usize::from(ticket)];
        miss.done_at = now;
        let mut dependent = miss.first_dependent.take();
        while let Some(ticket) = dependent {
            let miss = &mut self.misses[usize::from(ticket)];
            ready(now + miss.delay, ticket);
            (dependent, self.outstanding) = (miss.next_dependent.take(), self.outstanding + 1);
        }
    }
}
