//! The event-driven machine: cores that make their accesses on one scheme's memory system.
//!
//! A client gives each core its accesses bit by bit. The machine runs until a core *starves*, which
//! is when it has made all that it was given, and goes on when the client has had its say.

mod agenda;
mod cpu;
mod ddr;
mod fills;
mod measures;
mod memory;

use std::collections::VecDeque;

use toleo_stats::Load;

use self::agenda::{Event, Owner};
use self::cpu::{Cpu, Dispatched};
pub use self::fills::Origin;
use self::fills::{Fills, Order};
pub use self::measures::Measures;
pub use self::memory::Scale;
use crate::access::{Access, Gap, Kind, Pace};
use crate::parameters::Parameters;
use crate::pool::Placement;
use crate::schemes::Scheme;

/// A core stalls when a full queue has kept so many of its accesses waiting.
const OUTBOX: usize = 64;

#[derive(Default)]
struct Core {
    cpu: Cpu,
    origin: Origin,
    given: VecDeque<Access>,
    /// What it has dispatched behind a request that no queue has taken yet.
    outbox: VecDeque<Order>,
    /// Whether the gap before its next access is in its time.
    has_paused: bool,
    /// Whether an [`Event::Due`] is on its way.
    is_due: bool,
    is_starved: bool,
    /// The [`Kind::Pause`]s among what it was given.
    pauses: usize,
    /// A trace that has fallen behind still gives one request in a clock.
    not_before: f64,
}

/// Cores, an engine, and all that lies below them. Times are nanoseconds.
pub struct Machine {
    pace: Pace,
    fills: Fills,
    cores: Vec<Core>,
    now: f64,
    /// Cores that have starved, of which the client has not heard.
    starved: VecDeque<u16>,
    longest_gap: f64,
    /// Measured fills that have not ended, and when the last one did.
    measured_fills: usize,
    last_fill_at: f64,
}

impl Machine {
    /// All of its cores have starved, and it has one batch of [`Measures`]. `cache` says which of
    /// the version caches it has.
    pub fn new(
        parameters: &Parameters,
        scheme: &'static dyn Scheme,
        placement: Placement,
        cache: usize,
        pace: Pace,
        scale: Scale,
    ) -> Self {
        let core = |core: usize| Core {
            origin: Origin { core: core as u16, batch: Some(0), offset: 0 },
            is_starved: true,
            ..Core::default()
        };
        Self {
            pace,
            fills: Fills::new(scheme, parameters, placement, cache, scale),
            cores: (0..scale.cores).map(core).collect(),
            now: 0.0,
            starved: VecDeque::new(),
            longest_gap: f64::INFINITY,
            measured_fills: 0,
            last_fill_at: 0.0,
        }
    }

    /// Fits it for a sample: it has so many batches, keeps each latency, and cuts longer gaps short.
    pub fn for_sample(mut self, batches: usize, longest_gap: f64) -> Self {
        self.fills.measures.resize(batches, Measures::default());
        (self.fills.latencies, self.longest_gap) = (Some(Vec::new()), longest_gap);
        self
    }

    /// The time that it has come to.
    pub const fn now(&self) -> f64 {
        self.now
    }

    /// When the last measured fill ended, or `None` while one is under way.
    pub fn fills_ended_at(&self) -> Option<f64> {
        (self.measured_fills == 0).then_some(self.last_fill_at)
    }

    /// Each batch.
    pub fn measures(&self) -> &[Measures] {
        &self.fills.measures
    }

    /// The latency of each measured fill of a sample.
    pub fn take_latencies(&mut self) -> Vec<f32> {
        self.fills.latencies.take().unwrap_or_default()
    }

    /// The bytes that each bus carries in a nanosecond.
    pub const fn capacity(&self) -> Load {
        self.fills.memory.capacity
    }

    /// Says how a starved core's next accesses are measured, and where they lie.
    pub fn set_origin(&mut self, origin: Origin) {
        self.cores[usize::from(origin.core)].origin = origin;
    }

    /// Adds to a core's accesses. One that has starved needs [`Self::resume`] too.
    #[inline]
    pub fn give(&mut self, core: usize, access: Access) {
        let core = &mut self.cores[core];
        core.pauses += usize::from(matches!(access.kind, Kind::Pause));
        core.given.push_back(access);
    }

    /// Whether a core waits for [`Self::resume`].
    pub fn is_starved(&self, core: usize) -> bool {
        self.cores[core].is_starved
    }

    /// Whether a core has accesses before it.
    pub fn has_work(&self, core: usize) -> bool {
        !self.cores[core].given.is_empty()
    }

    /// The [`Kind::Pause`]s among them.
    pub fn pauses(&self, core: usize) -> usize {
        self.cores[core].pauses
    }

    /// Lets a starved core go on from now.
    pub fn resume(&mut self, index: usize) {
        let core = &mut self.cores[index];
        core.is_starved = false;
        if self.pace != Pace::Clocks {
            core.cpu.time = core.cpu.time.max(self.now);
        }
        self.go_on(index);
    }

    /// Runs until a core starves, and returns it. `None` when nothing is left to happen.
    pub fn run(&mut self) -> Option<usize> {
        loop {
            if let Some(core) = self.starved.pop_front() {
                return Some(core.into());
            }
            self.fills.memory.step_until_event(&mut self.fills.agenda);
            let (time, event) = self.fills.agenda.take()?;
            self.now = time.max(self.now);
            self.handle(event);
        }
    }

    fn handle(&mut self, event: Event) {
        let now = self.now;
        let core = match event {
            Event::Arrived(owner) => return self.fills.arrive(now, owner),
            Event::AtPool(tag) => {
                self.fills.memory.submit(&mut self.fills.agenda, now, tag);
                return;
            }
            Event::Admitted(core, owner) => {
                self.admitted(core.into(), owner);
                core
            }
            Event::Retired(slot) => {
                let Order { origin: Origin { core, batch, .. }, ticket, .. } =
                    *self.fills.retire(slot);
                let ready = |time, ticket| self.fills.agenda.add(time, Event::Ready(core, ticket));
                self.cores[usize::from(core)].cpu.end(ticket, now, ready);
                if batch.is_some() {
                    (self.measured_fills, self.last_fill_at) = (self.measured_fills - 1, now);
                }
                core
            }
            Event::Ready(core, ticket) => {
                let order = self.cores[usize::from(core)].cpu.release(ticket, now);
                return order.into_iter().for_each(|order| self.send(order));
            }
            Event::Due(core) => {
                self.cores[usize::from(core)].is_due = false;
                core
            }
        };
        self.go_on(core.into());
    }

    fn admitted(&mut self, index: usize, owner: Owner) {
        if self.pace == Pace::Clocks {
            if let Owner::Fill(fill) = owner {
                self.fills.restart(self.now, fill);
            }
            self.cores[index].not_before = self.now + self.fills.parameters.ddr.clock_ns();
        }
        self.fills.admit(index);
        while !self.fills.is_held(index) {
            let Some(order) = self.cores[index].outbox.pop_front() else { break };
            self.fills.carry_out(self.now, &order);
        }
    }

    #[inline]
    fn send(&mut self, order: Order) {
        let index = usize::from(order.origin.core);
        if self.fills.is_held(index) {
            self.cores[index].outbox.push_back(order);
        } else {
            self.fills.carry_out(self.now, &order);
        }
    }

    /// Adds the gap before an access to its core's time.
    #[inline]
    fn pause(&mut self, index: usize, access: &Access) {
        let (Parameters { processor, ddr, .. }, Gap { count, cycles }) =
            (&self.fills.parameters, access.gap);
        let (count, core) = (f64::from(count), &mut self.cores[index]);
        let (instructions, ns) = match self.pace {
            _ if count == 0.0 && cycles == 0.0 => (0.0, 0.0),
            Pace::Instructions => (count, processor.time_of(count, cycles.into())),
            Pace::Clocks => (0.0, count * ddr.clock_ns()),
            Pace::Unknown => (0.0, 0.0),
        };
        let shortened = if ns > self.longest_gap { self.longest_gap / ns } else { 1.0 };
        core.cpu.advance(instructions * shortened, ns * shortened);
        if let Some(batch) = core.origin.batch {
            let measures = &mut self.fills.measures[usize::from(batch)];
            measures.accesses += u64::from(access.kind.is_of_data());
            measures.unstalled += ns;
            measures.skipped += ns * (1.0 - shortened);
        }
    }

    /// Whether a core has nothing to wait for but its own time.
    #[inline]
    fn may_dispatch(&mut self, index: usize, kind: Kind) -> bool {
        let (Core { cpu, outbox, .. }, processor) =
            (&mut self.cores[index], &self.fills.parameters.processor);
        cpu.enters_window(processor)
            && match (self.pace, kind) {
                (Pace::Clocks, _) => !self.fills.is_held(index),
                (Pace::Unknown, _) => !self.fills.is_held(index) && cpu.is_drained(),
                _ if outbox.len() >= OUTBOX => false,
                (_, Kind::Fill(fill)) => cpu.has_room(&fill, processor),
                (_, Kind::Wait(distance)) => cpu.has(distance),
                (_, Kind::Drain) => cpu.is_drained(),
                _ => true,
            }
    }

    /// Dispatches a core's accesses until it has to wait.
    fn go_on(&mut self, index: usize) {
        let now = self.now;
        while !self.cores[index].is_due && !self.cores[index].is_starved {
            let Some(&access) = self.cores[index].given.front() else {
                self.cores[index].is_starved = true;
                return self.starved.push_back(index as u16);
            };
            if !std::mem::replace(&mut self.cores[index].has_paused, true) {
                self.pause(index, &access);
            }
            if !self.may_dispatch(index, access.kind) {
                return;
            }
            let Core { cpu, is_due, not_before, given, has_paused, .. } = &mut self.cores[index];
            let due = if access.kind.is_of_data() { cpu.time.max(*not_before) } else { cpu.time };
            if due > now {
                *is_due = true;
                return self.fills.agenda.add(due, Event::Due(index as u16));
            }
            // A trace's requests keep their own times, and catch up after a wait.
            if self.pace != Pace::Clocks {
                cpu.time = now;
            } else if access.kind.is_of_data() {
                *not_before = now + self.fills.parameters.ddr.clock_ns();
            }
            given.pop_front();
            *has_paused = false;
            self.dispatch(index, access);
        }
    }

    #[inline]
    fn dispatch(&mut self, index: usize, access: Access) {
        let core = &mut self.cores[index];
        let order = Order { origin: core.origin, access, since: self.now, ticket: None };
        match access.kind {
            Kind::Fill(mut fill) => {
                self.measured_fills += usize::from(core.origin.batch.is_some());
                // Requests that keep their own times hold nothing up, just as the prefetcher's.
                if self.pace != Pace::Instructions {
                    fill.is_streamed = self.pace == Pace::Clocks;
                }
                match core.cpu.dispatch(order, &fill, self.fills.parameters.processor.ghz) {
                    Dispatched::Now(order) => self.send(order),
                    Dispatched::At(time, ticket) => {
                        self.fills.agenda.add(time, Event::Ready(index as u16, ticket))
                    }
                    Dispatched::Later => {}
                }
            }
            Kind::Pause => core.pauses -= 1,
            Kind::Wait(_) | Kind::Drain => {}
            _ => self.send(order),
        }
    }
}
