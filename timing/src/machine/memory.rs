//! All that lies below the processor: DDR, the pool behind its link, and Toleo behind its own.

use toleo_abi::LINE_SIZE;
use toleo_stats::{Load, Tier};

use super::agenda::{Agenda, Event, Owner, Slots};
use super::ddr::{Channel, Mapping, Notice, Timings};
use crate::parameters::Parameters;
use crate::schemes::SmartMemory;

const MAX_CORES: f64 = 64.0;
const MAX_CHANNELS: f64 = 16.0;
/// A sender waits while a link has more than this many lines' worth before its transfer.
const LINK_QUEUE: f64 = 32.0;

/// First come, first served. Both directions share its bandwidth.
struct Link {
    ns_per_byte: f64,
    latency: f64,
    free_at: f64,
}

impl Link {
    fn new(gb_per_s: f64, latency: f64) -> Self {
        Self { ns_per_byte: 1.0 / gb_per_s, latency, free_at: 0.0 }
    }

    /// When the queue takes the transfer, and when it is over.
    #[inline]
    fn send(&mut self, now: f64, bytes: u64) -> (f64, f64) {
        let start = self.free_at.max(now);
        self.free_at = start + bytes as f64 * self.ns_per_byte;
        (start - LINK_QUEUE * LINE_SIZE as f64 * self.ns_per_byte, self.free_at + self.latency)
    }
}

/// A line's way to its memory, or back.
#[derive(Clone, Copy)]
pub(super) struct Transfer {
    pub(super) core: u16,
    pub(super) line: u64,
    pub(super) tier: Tier,
    pub(super) is_write: bool,
    pub(super) owner: Owner,
}

/// A machine too large to simulate is scaled down whole: its cores, and every bandwidth with them.
#[derive(Clone, Copy)]
pub struct Scale {
    /// The cores that are simulated.
    pub cores: usize,
    factor: f64,
}

impl Scale {
    /// The machine of the parameters.
    #[expect(clippy::cast_sign_loss, reason = "there is at least one core")]
    pub fn of(Parameters { processor, ddr, .. }: &Parameters) -> Self {
        let wanted =
            processor.cores.min(MAX_CORES).min(processor.cores * MAX_CHANNELS / ddr.channels);
        let cores = wanted.round().max(1.0);
        Self { cores: cores as usize, factor: cores / processor.cores }
    }

    /// Only so many cores, with all the bandwidth.
    pub const fn only(cores: usize) -> Self {
        Self { cores, factor: 1.0 }
    }

    /// How many channels stand for so many, and each one's bandwidth.
    #[expect(clippy::cast_sign_loss, reason = "there is at least one channel")]
    fn channels(self, count: f64, gb_per_s: f64) -> (usize, f64) {
        let simulated = (count * self.factor).round().clamp(1.0, MAX_CHANNELS);
        (simulated as usize, gb_per_s * count * self.factor / simulated)
    }
}

pub(super) struct Memory {
    /// The local ones, and then the pool's. Each has its clock, and the time of its next step.
    channels: Vec<(Channel, f64, f64)>,
    /// No channel has a step before this.
    first_step: f64,
    local_channels: usize,
    mapping: Mapping,
    controller_ns: f64,
    pool_link: Link,
    toleo_link: Link,
    /// For smart memory: a link to a cube in each channel's place, and the bytes of an access.
    cubes: Option<(Vec<Link>, u64)>,
    transfers: Slots<Transfer>,
    notices: Vec<Notice>,
    /// Bytes in a nanosecond.
    pub(super) capacity: Load,
}

impl Memory {
    pub(super) fn new(parameters: &Parameters, scale: Scale, smart: Option<SmartMemory>) -> Self {
        let Parameters { ddr, cxl_memory, toleo, .. } = parameters;
        let (local, local_rate) = scale.channels(ddr.channels, ddr.gb_per_s);
        let (pooled, pool_rate) = scale.channels(cxl_memory.channels, ddr.gb_per_s);
        let rates =
            std::iter::repeat_n(local_rate, local).chain(std::iter::repeat_n(pool_rate, pooled));
        let timings = rates.map(|rate| Timings::new(ddr, rate));
        let capacity = Load {
            ddr: local as f64 * local_rate,
            cxl_memory: cxl_memory.gb_per_s * scale.factor,
            cxl_toleo: toleo.gb_per_s * scale.factor,
        };
        let behind_pool_link = smart.map_or(0.0, |it| it.latency_ns + ddr.controller_ns);
        let cube = |_| Link::new(local_rate, behind_pool_link);
        Self {
            channels: timings
                .map(|it| (Channel::new(it, ddr.ranks), it.clock_ns, f64::INFINITY))
                .collect(),
            first_step: f64::INFINITY,
            local_channels: local,
            mapping: Mapping::new(ddr),
            controller_ns: ddr.controller_ns,
            pool_link: Link::new(capacity.cxl_memory, cxl_memory.latency_ns + behind_pool_link),
            toleo_link: Link::new(capacity.cxl_toleo, toleo.latency_ns + toleo.memory_latency_ns),
            cubes: smart.map(|it| ((0..local).map(cube).collect(), it.bytes)),
            transfers: Slots::default(),
            notices: Vec::new(),
            capacity,
        }
    }

    /// The bytes that a [`Transfer`] puts on its bus.
    pub(super) fn transfer_size(&self) -> u64 {
        self.cubes.as_ref().map_or(LINE_SIZE as u64, |cubes| cubes.1)
    }

    /// False if the core must wait for an [`Event::Admitted`].
    fn wait_at_link(agenda: &mut Agenda, now: f64, admitted: f64, core: u16, owner: Owner) -> bool {
        if admitted > now {
            agenda.add(admitted, Event::Admitted(core, owner));
        }
        admitted <= now
    }

    /// A transaction with the device. False if the core must wait for an [`Event::Admitted`].
    pub(super) fn ask_toleo(
        &mut self,
        agenda: &mut Agenda,
        now: f64,
        core: u16,
        bytes: u64,
        owner: Owner,
    ) -> bool {
        let (admitted, done) = self.toleo_link.send(now, bytes);
        if owner != Owner::Nobody {
            agenda.add(done, Event::Arrived(owner));
        }
        Self::wait_at_link(agenda, now, admitted, core, owner)
    }

    /// Starts a transfer, with the same result.
    pub(super) fn start(&mut self, agenda: &mut Agenda, now: f64, transfer: Transfer) -> bool {
        let (bytes, has_cubes) = (self.transfer_size(), self.cubes.is_some());
        let link = match (transfer.tier, &mut self.cubes) {
            (Tier::Local, None) => {
                let tag = self.transfers.add(transfer);
                return self.submit(agenda, now, tag);
            }
            (Tier::Local, Some((cubes, _))) => {
                let (index, _) = self.mapping.channel(transfer.line, cubes.len());
                &mut cubes[index]
            }
            (Tier::Pool, _) => &mut self.pool_link,
        };
        let (admitted, done) = link.send(now, bytes);
        if !has_cubes {
            agenda.add(done, Event::AtPool(self.transfers.add(transfer)));
        } else if transfer.owner != Owner::Nobody {
            agenda.add(done, Event::Arrived(transfer.owner));
        }
        Self::wait_at_link(agenda, now, admitted, transfer.core, transfer.owner)
    }

    /// Gives a transfer to its channel. True if that admits it at once.
    #[expect(clippy::cast_sign_loss, reason = "no time is negative")]
    pub(super) fn submit(&mut self, agenda: &mut Agenda, now: f64, tag: u32) -> bool {
        let Transfer { line, tier, is_write, .. } = *self.transfers.get(tag);
        let first = if tier == Tier::Local { 0 } else { self.local_channels };
        let end = if tier == Tier::Local { self.local_channels } else { self.channels.len() };
        let (index, line) = self.mapping.channel(line, end - first);
        let request = self.mapping.request(line, is_write, tag);
        let (channel, clock_ns, _) = &mut self.channels[first + index];
        // A time that is on a clock's edge must not be rounded past it.
        let clock = (now / *clock_ns + 0.999) as u64;
        let is_admitted = channel.submit(request, clock, &mut self.notices);
        if is_admitted && is_write {
            self.transfers.end(tag);
        }
        self.pass_on(agenda, first + index);
        is_admitted
    }

    /// The channel whose step comes first, and its time.
    #[inline]
    fn next_step(&self) -> (usize, f64) {
        let times = self.channels.iter().map(|channel| channel.2).enumerate();
        times.fold((0, f64::INFINITY), |first, other| if other.1 < first.1 { other } else { first })
    }

    /// Lets the channels do all that comes before the agenda's next event.
    #[inline]
    pub(super) fn step_until_event(&mut self, agenda: &mut Agenda) {
        while self.first_step < agenda.next_time() {
            let (index, time) = self.next_step();
            self.first_step = time;
            if time < agenda.next_time() {
                self.channels[index].0.step(&mut self.notices);
                self.pass_on(agenda, index);
            }
        }
    }

    #[inline]
    fn pass_on(&mut self, agenda: &mut Agenda, index: usize) {
        let (channel, clock_ns, next) = &mut self.channels[index];
        *next = channel.next().map_or(f64::INFINITY, |clock| clock as f64 * *clock_ns);
        self.first_step = self.first_step.min(*next);
        for notice in self.notices.drain(..) {
            match notice {
                Notice::Admitted(tag, clock) => {
                    let Transfer { core, tier, is_write, owner, .. } = *self.transfers.get(tag);
                    if is_write {
                        self.transfers.end(tag);
                    }
                    // For the pool, the core has waited at the link.
                    if tier == Tier::Local {
                        agenda.add(clock as f64 * *clock_ns, Event::Admitted(core, owner));
                    }
                }
                Notice::Done(tag, clock) => match self.transfers.end(tag).owner {
                    Owner::Nobody => {}
                    owner => agenda
                        .add(clock as f64 * *clock_ns + self.controller_ns, Event::Arrived(owner)),
                },
            }
        }
    }
}
