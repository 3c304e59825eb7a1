//! Latency and slowdown: a first-order core, in front of buses that are M/D/1 queues.
//!
//! A core's time is its instructions at full width, plus its read latencies divided by the misses
//! that overlap. Latency depends on the buses' load, and load on the time, so the two are solved
//! together.

use toleo_abi::LINE_SIZE;
use toleo_stats::{Bytes, Cost, Counts, Latency, Schemes, Tiers};

use crate::Parameters;
use crate::traffic::{self, by_bus, to_memory};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Scheme {
    None,
    Ci,
    Toleo,
    Merkle,
    Invisimem,
}

impl Scheme {
    fn bytes(self, counts: &Counts, parameters: &Parameters) -> Bytes {
        match self {
            Self::None => traffic::unprotected(counts),
            Self::Ci => traffic::ci(counts),
            Self::Toleo => traffic::toleo(counts, parameters),
            Self::Merkle => traffic::merkle(counts),
            Self::Invisimem => traffic::invisimem(counts, parameters),
        }
    }
}

/// Some of a run's events, and the share of their pages that lie in the pool.
type Part = (Counts, f64);

/// Models every scheme, with [`Parameters::pool_share`] of the pages in the pool.
pub fn evaluate(counts: &Counts, parameters: &Parameters) -> Schemes {
    evaluate_parts(counts, &[(*counts, parameters.pool_share())], parameters)
}

/// Models every scheme, with each event charged to the tier that it happened in.
pub fn evaluate_tiers(counts: &Tiers<Counts>, parameters: &Parameters) -> Schemes {
    evaluate_parts(&Counts::of_both(counts), &[(counts.local, 0.0), (counts.pool, 1.0)], parameters)
}

fn evaluate_parts(counts: &Counts, parts: &[Part], parameters: &Parameters) -> Schemes {
    let machine = |scheme| Machine::new(scheme, counts, parts, parameters);
    let baseline = machine(Scheme::None).time();
    let cost = |scheme| {
        let machine = machine(scheme);
        let (time, bytes) = (machine.time(), machine.bytes);
        Cost {
            bytes,
            bus_bytes: by_bus(bytes, machine.pool_bytes),
            bytes_per_instruction: machine
                .instructions()
                .map(|count| (to_memory(bytes) + bytes.stealth) as f64 / count),
            read_latency_ns: machine.latency(time.unwrap_or(f64::INFINITY)),
            slowdown: time.zip(baseline).map(|(time, baseline)| time / baseline),
        }
    };
    Schemes {
        none: cost(Scheme::None),
        ci: cost(Scheme::Ci),
        toleo: cost(Scheme::Toleo),
        merkle: cost(Scheme::Merkle),
        invisimem: cost(Scheme::Invisimem),
    }
}

struct Machine<'a> {
    scheme: Scheme,
    counts: &'a Counts,
    parts: &'a [Part],
    parameters: &'a Parameters,
    bytes: Bytes,
    /// Those of the bytes that go to the pool.
    pool_bytes: f64,
}

/// Nanoseconds for which each bus is busy, for all cores.
struct Busy {
    ddr: f64,
    pool: f64,
    link: f64,
}

/// The mean time in an M/D/1 queue, the transfer left out. A full bus never serves.
fn wait(load: f64, transfer_ns: f64) -> f64 {
    if load < 1.0 { transfer_ns * load / (2.0 * (1.0 - load)) } else { f64::MAX.sqrt() }
}

impl<'a> Machine<'a> {
    fn new(
        scheme: Scheme,
        counts: &'a Counts,
        parts: &'a [Part],
        parameters: &'a Parameters,
    ) -> Self {
        let in_pool =
            |(part, share): &Part| to_memory(scheme.bytes(part, parameters)) as f64 * share;
        let (bytes, pool_bytes) =
            (scheme.bytes(counts, parameters), parts.iter().map(in_pool).sum());
        Self { scheme, counts, parts, parameters, bytes, pool_bytes }
    }

    fn instructions(&self) -> Option<f64> {
        self.counts.instructions.filter(|&count| count > 0).map(|count| count as f64)
    }

    /// Whether pages are spread by bandwidth, which loads DDR and the pool alike, as one bus.
    fn is_balanced(&self) -> bool {
        self.parts.len() == 1 && self.parameters.cxl_memory.share.is_none()
    }

    fn busy(&self) -> Busy {
        let Parameters { processor, ddr, cxl_memory, toleo, .. } = self.parameters;
        let busy = |bytes: f64, gb_per_s: f64| processor.cores * bytes / gb_per_s;
        let (all, local_rate) = (to_memory(self.bytes) as f64, ddr.channels * ddr.gb_per_s);
        let (ddr, pool) = if self.is_balanced() {
            let both = busy(all, local_rate + cxl_memory.gb_per_s);
            (both, both)
        } else {
            (busy(all - self.pool_bytes, local_rate), busy(self.pool_bytes, cxl_memory.gb_per_s))
        };
        Busy { ddr, pool, link: busy(self.bytes.stealth as f64, toleo.gb_per_s) }
    }

    /// The mean access to pages of which this share is in the pool, if the workload takes `time`.
    fn access(&self, share: f64, time: f64) -> f64 {
        let Parameters { ddr, cxl_memory, invisimem, .. } = self.parameters;
        let (busy, line) = (self.busy(), LINE_SIZE as f64);
        let array = if self.scheme == Scheme::Invisimem {
            invisimem.memory_latency_ns
        } else {
            ddr.latency_ns
        };
        let queue = if self.is_balanced() {
            wait(
                busy.ddr / time,
                (1.0 - share) * line / ddr.gb_per_s + share * line / cxl_memory.gb_per_s,
            )
        } else {
            (1.0 - share) * wait(busy.ddr / time, line / ddr.gb_per_s)
                + share * wait(busy.pool / time, line / cxl_memory.gb_per_s)
        };
        array + share * cxl_memory.latency_ns + queue
    }

    /// The latency if the workload takes `time` nanoseconds.
    fn latency(&self, time: f64) -> Latency {
        let Parameters { processor, toleo, engine, .. } = self.parameters;
        let read = toleo.latency_ns
            + toleo.memory_latency_ns
            + wait(self.busy().link / time, toleo.transaction_bytes as f64 / toleo.gb_per_s);

        let aes = engine.aes_cycles / processor.ghz;
        let each_fill = |events: u64| events as f64 / self.counts.fills.max(1) as f64;
        // The sum of a delay over the parts, given each one's events and its access.
        let sum = |delay: &dyn Fn(&Counts, f64) -> f64| -> f64 {
            self.parts.iter().map(|(part, share)| delay(part, self.access(*share, time))).sum()
        };
        let beyond_data = |fetch: f64, access: f64| {
            if engine.parallel_metadata { (fetch - access).max(0.0) } else { fetch }
        };

        let access = match self.counts.fills {
            0 => self.access(self.parts[0].1, time),
            _ => sum(&|part, access| each_fill(part.fills) * access),
        };
        let memory = processor.llc_cycles / processor.ghz + access;
        let decryption = if self.scheme == Scheme::None { 0.0 } else { aes };
        let integrity = match self.scheme {
            Scheme::None | Scheme::Invisimem => 0.0,
            _ => sum(&|part, access| each_fill(part.mac_fill_misses) * beyond_data(access, access)),
        };
        let freshness = match self.scheme {
            Scheme::Toleo => {
                sum(&|part, access| each_fill(part.reads()) * beyond_data(read, access))
            }
            // A walk's nodes are fetched together, and then verified one after another.
            Scheme::Merkle => sum(&|part, access| {
                each_fill(part.tree_fill_misses) * beyond_data(access, access)
                    + each_fill(part.tree_fill_reads) * aes
            }),
            _ => 0.0,
        };
        let side_channel = if self.scheme == Scheme::Invisimem { aes } else { 0.0 };
        let total = memory + decryption + integrity + freshness + side_channel;
        Latency { memory, decryption, integrity, freshness, side_channel, total }
    }

    /// The nanoseconds that the workload takes: the shortest time that its own latency allows.
    fn time(&self) -> Option<f64> {
        let (processor, instructions, fills) =
            (&self.parameters.processor, self.instructions()?, self.counts.fills as f64);
        let overlap = (processor.reorder_buffer * fills / instructions)
            .clamp(1.0, processor.outstanding_misses);
        let needed = |time: f64| {
            instructions / processor.dispatch_width / processor.ghz
                + fills * self.latency(time).total / overlap
        };
        let Busy { ddr, pool, link } = self.busy();
        let mut too_short = ddr.max(pool).max(link);
        let mut enough = needed(2.0 * too_short + 1.0).max(2.0 * too_short + 1.0);
        for _ in 0..100 {
            let time = f64::midpoint(too_short, enough);
            *if needed(time) > time { &mut too_short } else { &mut enough } = time;
        }
        Some(enough)
    }
}
