//! The memory-protection engine: it makes a scheme's requests, and knows what each fill waits for.

use toleo_caches::MACS_PER_BLOCK;
use toleo_stats::{Latency, Tier};

use super::agenda::{Agenda, Event, Owner, Slots};
use super::measures::Measures;
use super::memory::{Memory, Scale, Transfer};
use crate::access::{Access, Fill, Kind};
use crate::parameters::Parameters;
use crate::pool::Placement;
use crate::schemes::{Request, Scheme, mac_block};

/// What a fill needs, in the order in which it would fetch them one after another.
const DATA: usize = 0;
const MAC: usize = 1;
const FRESHNESS: usize = 2;

/// Whose an access is.
#[derive(Clone, Copy, Default)]
pub struct Origin {
    /// The core that makes it.
    pub core: u16,
    /// The [`Measures`] that it counts in, if any.
    pub batch: Option<u8>,
    /// How many lines above the run's own addresses it lies.
    pub offset: u64,
}

/// An access that has left its core, and may have to wait for a queue to take it.
#[derive(Clone, Copy)]
pub(super) struct Order {
    pub(super) origin: Origin,
    pub(super) access: Access,
    /// When it left.
    pub(super) since: f64,
    /// By which the core knows a fill. `None` for the prefetcher's.
    pub(super) ticket: Option<u8>,
}

struct Pending {
    order: Order,
    fill: Fill,
    /// When its requests were made.
    started: f64,
    /// Whether it was the device's link that held them up until then.
    was_held_by_device: bool,
    /// When each part came in.
    arrived: [f64; 3],
    missing: u8,
    /// Fetches that wait for the data, and then for each other.
    later: [Option<u32>; 2],
}

/// A MAC block, a version entry, or a walk's nodes.
#[derive(Clone, Copy)]
struct Fetch {
    part: usize,
    missing: u8,
    /// The fill that asked for it.
    fill: u32,
}

/// What the engine keeps for one core.
#[derive(Clone, Default)]
struct Port {
    /// The key of each fetch under way, with its slot.
    under_way: Vec<(u64, u32)>,
    /// Which fetch each fill waits for.
    merged: Vec<(u32, u32)>,
    /// Requests that no queue has taken yet.
    unadmitted: u32,
    /// Whether the last of those was for the device.
    is_held_by_device: bool,
}

pub(super) struct Fills {
    scheme: &'static dyn Scheme,
    has_macs: bool,
    pub(super) parameters: Parameters,
    placement: Placement,
    /// Which of the version caches the machine has.
    cache: usize,
    fills: Slots<Pending>,
    fetches: Slots<Fetch>,
    ports: Vec<Port>,
    requests: Vec<Request>,
    pub(super) memory: Memory,
    pub(super) agenda: Agenda,
    pub(super) measures: Vec<Measures>,
    /// The latency of each fill that was measured, if they are kept.
    pub(super) latencies: Option<Vec<f32>>,
}

impl Fills {
    pub(super) fn new(
        scheme: &'static dyn Scheme,
        parameters: &Parameters,
        placement: Placement,
        cache: usize,
        scale: Scale,
    ) -> Self {
        Self {
            scheme,
            has_macs: scheme.has_macs(),
            parameters: *parameters,
            placement,
            cache,
            fills: Slots::default(),
            fetches: Slots::default(),
            ports: vec![Port::default(); scale.cores],
            requests: Vec::new(),
            memory: Memory::new(parameters, scale, scheme.smart_memory(parameters)),
            agenda: Agenda::default(),
            measures: vec![Measures::default()],
            latencies: None,
        }
    }

    /// Whether a full queue keeps this core's next request from being made.
    #[inline]
    pub(super) fn is_held(&self, core: usize) -> bool {
        self.ports[core].unadmitted > 0
    }

    pub(super) fn admit(&mut self, core: usize) {
        self.ports[core].unadmitted -= 1;
    }

    /// `line` is the one that the request is made for, and decides its tier.
    #[inline]
    fn request(&mut self, now: f64, origin: Origin, line: u64, request: Request, owner: Owner) {
        let Origin { core, batch, offset } = origin;
        let bytes = batch.map(|batch| &mut self.measures[usize::from(batch)].bytes);
        let is_admitted = match request {
            Request::Device(size) => {
                bytes.into_iter().for_each(|bytes| bytes.cxl_toleo += size as f64);
                self.memory.ask_toleo(&mut self.agenda, now, core, size, owner)
            }
            Request::Read(moved) | Request::Write(moved) => {
                let tier = self.placement.tier(line, offset);
                if let Some(bytes) = bytes {
                    *if tier == Tier::Pool { &mut bytes.cxl_memory } else { &mut bytes.ddr } +=
                        self.memory.transfer_size() as f64;
                }
                let (line, is_write) =
                    (moved.wrapping_add(offset), matches!(request, Request::Write(_)));
                self.memory.start(
                    &mut self.agenda,
                    now,
                    Transfer { core, line, tier, is_write, owner },
                )
            }
        };
        if !is_admitted {
            let port = &mut self.ports[usize::from(core)];
            port.unadmitted += 1;
            port.is_held_by_device = matches!(request, Request::Device(_));
        }
    }

    /// Makes the requests that the scheme has just listed.
    #[inline]
    fn request_listed(&mut self, now: f64, origin: Origin, line: u64, owner: Owner) {
        for index in 0..self.requests.len() {
            self.request(now, origin, line, self.requests[index], owner);
        }
        self.requests.clear();
    }

    /// Makes the requests of an access.
    pub(super) fn carry_out(&mut self, now: f64, order: &Order) {
        let Access { line, kind, .. } = order.access;
        match kind {
            Kind::Fill(fill) => return self.begin(now, order, fill),
            Kind::WriteBack => self.requests.push(Request::Write(line)),
            Kind::Mac { is_write } if self.has_macs => {
                self.requests.push(Request::of_line(mac_block(line), is_write))
            }
            _ => {}
        }
        self.scheme.post(&order.access, &self.parameters, &mut self.requests);
        self.request_listed(now, order.origin, line, Owner::Nobody);
    }

    fn begin(&mut self, now: f64, order: &Order, fill: Fill) {
        let (line, core) = (order.access.line, usize::from(order.origin.core));
        let slot = self.fills.add(Pending {
            order: *order,
            fill,
            started: now,
            was_held_by_device: self.ports[core].is_held_by_device,
            arrived: [now; 3],
            missing: 1,
            later: [None; 2],
        });
        self.request(now, order.origin, line, Request::Read(line), Owner::Fill(slot));
        if self.has_macs {
            self.need(now, slot, MAC, line / MACS_PER_BLOCK as u64, !fill.misses_mac);
        }
        if let Some(needed) = self.scheme.freshness(line, &fill, self.cache, &self.parameters) {
            self.need(now, slot, FRESHNESS, needed.key, needed.is_cached);
        }
    }

    /// Tags take a block in at its first miss. A later fill that hits it while it is still on its
    /// way merges with that miss.
    fn need(&mut self, now: f64, fill: u32, part: usize, index: u64, is_cached: bool) {
        let key = index << 2 | part as u64;
        let core = usize::from(self.fills.get(fill).order.origin.core);
        let slot = if is_cached {
            let Some(&(_, slot)) = self.ports[core].under_way.iter().find(|it| it.0 == key) else {
                return;
            };
            slot
        } else {
            let slot = self.fetches.add(Fetch { part, missing: 1, fill });
            self.ports[core].under_way.push((key, slot));
            if self.parameters.engine.parallel_metadata {
                self.launch(now, slot);
            } else {
                self.fills.get(fill).later[part - MAC] = Some(slot);
            }
            slot
        };
        self.ports[core].merged.push((slot, fill));
        self.fills.get(fill).missing += 1;
    }

    fn launch(&mut self, now: f64, slot: u32) {
        let fetch = self.fetches.get(slot);
        let Pending { order: Order { origin, access, .. }, fill, .. } = *self.fills.get(fetch.fill);
        if fetch.part == MAC {
            self.requests.push(Request::Read(mac_block(access.line)));
        } else {
            self.scheme.fetch_freshness(access.line, &fill, &self.parameters, &mut self.requests);
        }
        fetch.missing = self.requests.len() as u8;
        self.request_listed(now, origin, access.line, Owner::Fetch(slot));
    }

    fn launch_next(&mut self, now: f64, fill: u32) {
        if let Some(slot) = self.fills.get(fill).later.iter_mut().find_map(Option::take) {
            self.launch(now, slot);
        }
    }

    /// A fill's latency starts only now, when its queue has taken it.
    pub(super) fn restart(&mut self, now: f64, fill: u32) {
        let fill = self.fills.get(fill);
        (fill.started, fill.order.since) = (now, now);
    }

    pub(super) fn arrive(&mut self, now: f64, owner: Owner) {
        match owner {
            Owner::Nobody => {}
            Owner::Fill(fill) => {
                self.launch_next(now, fill);
                self.take_part(now, fill, DATA);
            }
            Owner::Fetch(slot) if self.fetches.get(slot).missing > 1 => {
                self.fetches.get(slot).missing -= 1
            }
            Owner::Fetch(slot) => {
                let Fetch { part, fill, .. } = *self.fetches.end(slot);
                let core = usize::from(self.fills.get(fill).order.origin.core);
                self.launch_next(now, fill);
                self.ports[core].under_way.retain(|it| it.1 != slot);
                while let Some(place) = self.ports[core].merged.iter().position(|it| it.0 == slot) {
                    let (_, waiter) = self.ports[core].merged.swap_remove(place);
                    self.take_part(now, waiter, part);
                }
            }
        }
    }

    fn take_part(&mut self, now: f64, slot: u32, part: usize) {
        let (pending, Parameters { processor, engine, .. }) =
            (self.fills.get(slot), &self.parameters);
        (pending.arrived[part], pending.missing) = (now, pending.missing - 1);
        if pending.missing > 0 {
            return;
        }
        let ([data, mac, _], ciphers) = (pending.arrived, self.scheme.ciphers(&pending.fill));
        let aes = |count: u8| f64::from(count) * engine.aes_cycles / processor.ghz;
        let mut read = Latency {
            memory: processor.llc_cycles / processor.ghz + (data - pending.started).max(0.0),
            decryption: aes(ciphers.decryption),
            integrity: (mac - data).max(0.0),
            freshness: now - data.max(mac) + aes(ciphers.freshness),
            side_channel: aes(ciphers.side_channel),
            total: 0.0,
        };
        *if pending.was_held_by_device { &mut read.freshness } else { &mut read.memory } +=
            pending.started - pending.order.since;
        read.total =
            read.memory + read.decryption + read.integrity + read.freshness + read.side_channel;
        if let Some(batch) = pending.order.origin.batch {
            self.measures[usize::from(batch)].add_read(&read);
            self.latencies.iter_mut().for_each(|all| all.push(read.total as f32));
        }
        self.agenda.add(now.max(pending.order.since + read.total), Event::Retired(slot));
    }

    /// Ends a fill, and returns what had been asked for.
    pub(super) fn retire(&mut self, slot: u32) -> &Order {
        &self.fills.end(slot).order
    }
}
