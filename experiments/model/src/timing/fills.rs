//! The memory-protection engine: the requests that each scheme makes of an access, and what a fill
//! waits for.

use toleo_abi::{Format, LINE_SIZE, LINES_PER_PAGE};
use toleo_caches::MACS_PER_BLOCK;
use toleo_stats::{Latency, Tier};

use super::agenda::{Agenda, Event, Owner, Slots};
use super::measures::Measures;
use super::memory::{Memory, Transfer};
use crate::parameters::Parameters;
use crate::pool::Placement;
use crate::sample::{Access, Kind};
use crate::traffic::entry_bytes;

/// A way to protect memory.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scheme {
    None,
    Ci,
    Toleo,
    Merkle,
    Invisimem,
}

/// What a fill needs, in the order in which it would fetch them one after another.
const DATA: usize = 0;
const MAC: usize = 1;
const FRESHNESS: usize = 2;

/// MAC blocks and each level of the tree lie in rows of their own.
fn metadata_line(region: u64, index: u64) -> u64 {
    ((region + 1) * 0x0123_4567_89ab).wrapping_add(index) | 1 << 63
}

struct Fill {
    core: u16,
    is_measured: bool,
    started: f64,
    /// When each part came in.
    arrived: [f64; 3],
    missing: u8,
    nodes: u8,
    /// Fetches that wait for the data, and then for each other.
    later: [Option<u32>; 2],
}

/// A MAC block, a version entry, or a walk's nodes.
#[derive(Clone, Copy)]
struct Fetch {
    access: Access,
    core: u16,
    part: usize,
    format: Format,
    missing: u8,
    fill: u32,
}

pub(super) struct Fills<'a> {
    scheme: Scheme,
    parameters: &'a Parameters,
    placement: Placement,
    /// Which of the sample's version caches the machine has.
    cache: usize,
    fills: Slots<Fill>,
    fetches: Slots<Fetch>,
    /// For each core: the key of each fetch under way with its slot, and who has merged with which.
    under_way: Vec<Vec<(u64, u32)>>,
    merged: Vec<Vec<(u32, u32)>>,
    /// For each core, its requests that no queue has taken yet.
    pub(super) unadmitted: Vec<u32>,
    /// Whether a core's accesses are being measured.
    pub(super) is_measured: Vec<bool>,
    /// How many lines above the run's own addresses they lie.
    pub(super) offsets: Vec<u64>,
    pub(super) memory: Memory,
    pub(super) agenda: Agenda,
    pub(super) measures: Measures,
}

impl<'a> Fills<'a> {
    pub(super) fn new(
        scheme: Scheme,
        parameters: &'a Parameters,
        placement: Placement,
        cache: usize,
        memory: Memory,
        cores: usize,
    ) -> Self {
        Self {
            scheme,
            parameters,
            placement,
            cache,
            fills: Slots::default(),
            fetches: Slots::default(),
            under_way: vec![Vec::new(); cores],
            merged: vec![Vec::new(); cores],
            unadmitted: vec![0; cores],
            is_measured: vec![false; cores],
            offsets: vec![0; cores],
            memory,
            agenda: Agenda::default(),
            measures: Measures::default(),
        }
    }

    const fn has_macs(&self) -> bool {
        matches!(self.scheme, Scheme::Ci | Scheme::Toleo | Scheme::Merkle)
    }

    /// Moves `line`, which lies in the tier of the line that `access` is for.
    fn transfer(
        &mut self,
        now: f64,
        core: u16,
        access: &Access,
        line: u64,
        is_write: bool,
        owner: Owner,
    ) {
        let (index, offset) = (usize::from(core), self.offsets[usize::from(core)]);
        let tier = self.placement.tier(access.line, offset);
        if self.is_measured[index] {
            let bytes = &mut self.measures.bytes;
            *if tier == Tier::Pool { &mut bytes.cxl_memory } else { &mut bytes.ddr } +=
                self.memory.transfer_size() as f64;
        }
        let transfer = Transfer { core, line: line.wrapping_add(offset), tier, is_write, owner };
        self.unadmitted[index] += u32::from(!self.memory.start(&mut self.agenda, now, transfer));
    }

    fn ask_toleo(&mut self, now: f64, core: u16, format: Format, owner: Owner) {
        let (index, bytes) = (usize::from(core), entry_bytes(format, self.parameters));
        if self.is_measured[index] {
            self.measures.bytes.cxl_toleo += bytes as f64;
        }
        self.unadmitted[index] +=
            u32::from(!self.memory.ask_toleo(&mut self.agenda, now, core, bytes, owner));
    }

    /// Makes the requests of anything but a fill. Nobody waits for them.
    pub(super) fn post(&mut self, now: f64, core: u16, access: &Access) {
        let mut transfer =
            |line, is_write| self.transfer(now, core, access, line, is_write, Owner::Nobody);
        let (line, mac) = (access.line, metadata_line(0, access.line / MACS_PER_BLOCK as u64));
        match access.kind {
            Kind::Fill { .. } => unreachable!("a fill is waited for"),
            Kind::WriteBack => transfer(line, true),
            Kind::Mac { is_write } => transfer(mac, is_write),
            Kind::Node { level, is_write } => {
                let node = metadata_line(u64::from(level) + 1, self.node(line, level));
                self.transfer(now, core, access, node, is_write, Owner::Nobody);
            }
            Kind::Downgrade { has_data } => {
                let macs = (0..(LINES_PER_PAGE / MACS_PER_BLOCK) as u64).map(|block| mac + block);
                let lines = macs.chain((line..).take(if has_data { LINES_PER_PAGE } else { 0 }));
                [false, true]
                    .into_iter()
                    .for_each(|is_write| lines.clone().for_each(|it| transfer(it, is_write)));
            }
        }
        if self.scheme == Scheme::Toleo
            && matches!(access.kind, Kind::WriteBack | Kind::Downgrade { .. })
        {
            self.ask_toleo(now, core, Format::Flat, Owner::Nobody);
        }
    }

    /// Whether this scheme has anything to do for an access.
    pub(super) const fn concerns(&self, kind: Kind) -> bool {
        match kind {
            Kind::Fill { .. } | Kind::WriteBack => true,
            Kind::Mac { .. } => self.has_macs(),
            Kind::Node { .. } => matches!(self.scheme, Scheme::Merkle),
            Kind::Downgrade { .. } => matches!(self.scheme, Scheme::Toleo),
        }
    }

    fn node(&self, line: u64, level: u8) -> u64 {
        line / self.parameters.merkle.arity.saturating_pow(u32::from(level) + 1)
    }

    /// Starts a fill, and returns its slot.
    pub(super) fn begin(&mut self, now: f64, core: u16, access: &Access) -> u32 {
        let Kind::Fill { misses_mac, misses_versions, format, nodes } = access.kind else {
            unreachable!("only a fill is waited for")
        };
        let (is_measured, nodes) = (
            self.is_measured[usize::from(core)],
            if self.scheme == Scheme::Merkle { nodes } else { 0 },
        );
        let fill = Fill {
            core,
            is_measured,
            started: now,
            arrived: [now; 3],
            missing: 1,
            nodes,
            later: [None; 2],
        };
        let fill = self.fills.add(fill);
        self.transfer(now, core, access, access.line, false, Owner::Fill(fill));
        let fetch = |part, missing| Fetch { access: *access, core, part, format, missing, fill };
        if self.has_macs() {
            self.need(now, access.line / MACS_PER_BLOCK as u64, fetch(MAC, misses_mac.into()));
        }
        if self.scheme == Scheme::Toleo {
            let entry = access.line / (self.parameters.engine.tlb_entry_bytes / LINE_SIZE as u64);
            self.need(now, entry, fetch(FRESHNESS, (misses_versions >> self.cache & 1) as u8));
        } else if self.scheme == Scheme::Merkle {
            self.need(now, self.node(access.line, 0), fetch(FRESHNESS, nodes));
        }
        fill
    }

    /// Tags take a block in at its first miss. A later fill that hits it while it is still on its
    /// way merges with that miss.
    fn need(&mut self, now: f64, index: u64, fetch: Fetch) {
        let (key, core) = (index << 2 | fetch.part as u64, usize::from(fetch.core));
        let slot = if fetch.missing == 0 {
            let Some(&(_, slot)) = self.under_way[core].iter().find(|it| it.0 == key) else {
                return;
            };
            slot
        } else {
            let slot = self.fetches.add(fetch);
            self.under_way[core].push((key, slot));
            if self.parameters.engine.parallel_metadata {
                self.launch(now, slot);
            } else {
                self.fills.get(fetch.fill).later[fetch.part - MAC] = Some(slot);
            }
            slot
        };
        self.merged[core].push((slot, fetch.fill));
        self.fills.get(fetch.fill).missing += 1;
    }

    fn launch(&mut self, now: f64, slot: u32) {
        let (Fetch { access, core, part, format, missing, .. }, owner) =
            (*self.fetches.get(slot), Owner::Fetch(slot));
        if part == MAC {
            let block = metadata_line(0, access.line / MACS_PER_BLOCK as u64);
            self.transfer(now, core, &access, block, false, owner);
        } else if self.scheme == Scheme::Toleo {
            self.ask_toleo(now, core, format, owner);
        } else {
            for level in 0..missing {
                let node = metadata_line(u64::from(level) + 1, self.node(access.line, level));
                self.transfer(now, core, &access, node, false, owner);
            }
        }
    }

    fn launch_next(&mut self, now: f64, fill: u32) {
        if let Some(slot) = self.fills.get(fill).later.iter_mut().find_map(Option::take) {
            self.launch(now, slot);
        }
    }

    /// A fill's latency starts only now, when its queue has taken it.
    pub(super) fn restart(&mut self, now: f64, fill: u32) {
        self.fills.get(fill).started = now;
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
                let Fetch { core, part, fill, .. } = *self.fetches.end(slot);
                let core = usize::from(core);
                self.launch_next(now, fill);
                self.under_way[core].retain(|it| it.1 != slot);
                while let Some(place) = self.merged[core].iter().position(|it| it.0 == slot) {
                    let (_, waiter) = self.merged[core].swap_remove(place);
                    self.take_part(now, waiter, part);
                }
            }
        }
    }

    fn take_part(&mut self, now: f64, slot: u32, part: usize) {
        let (fill, Parameters { processor, engine, .. }) = (self.fills.get(slot), self.parameters);
        (fill.arrived[part], fill.missing) = (now, fill.missing - 1);
        if fill.missing > 0 {
            return;
        }
        let ([data, mac, _], aes) = (fill.arrived, engine.aes_cycles / processor.ghz);
        let mut read = Latency {
            memory: processor.llc_cycles / processor.ghz + (data - fill.started).max(0.0),
            decryption: if self.scheme == Scheme::None { 0.0 } else { aes },
            integrity: (mac - data).max(0.0),
            // A walk's nodes are verified one after another.
            freshness: now - data.max(mac) + f64::from(fill.nodes) * aes,
            side_channel: if self.scheme == Scheme::Invisimem { aes } else { 0.0 },
            total: 0.0,
        };
        read.total =
            read.memory + read.decryption + read.integrity + read.freshness + read.side_channel;
        if fill.is_measured {
            self.measures.add_read(&read);
        }
        self.agenda.add(now.max(fill.started + read.total), Event::Retired(slot));
    }

    /// Returns the fill's core, and whether it was measured.
    pub(super) fn retire(&mut self, slot: u32) -> (u16, bool) {
        let fill = self.fills.end(slot);
        (fill.core, fill.is_measured)
    }
}
