//! Latency and slowdown: a first-order core, in front of buses that are M/D/1 queues.
//!
//! A core's time is its instructions at full width, plus its read latencies divided by the misses
//! that overlap. Latency depends on the buses' load, and load on the time, so the two are solved
//! together.

use serde::Serialize;
use toleo_abi::LINE_SIZE;

use crate::{BusBytes, Bytes, Counts, Parameters};

/// The mean fill, in nanoseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Latency {
    /// The L3's look-up, the bus with its queue, and the memory.
    pub memory: f64,
    /// AES.
    pub decryption: f64,
    /// Waiting for MACs.
    pub integrity: f64,
    /// Waiting for versions or the counter tree.
    pub freshness: f64,
    /// InvisiMem's second encryption.
    pub side_channel: f64,
    /// All of these.
    pub total: f64,
}

/// What one scheme costs. All of it is modelled.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Cost {
    /// Traffic by purpose.
    pub bytes: Bytes,
    /// Traffic by bus.
    pub bus_bytes: BusBytes,
    /// All traffic, if the instructions are known.
    pub bytes_per_instruction: Option<f64>,
    /// Under load if the instructions are known, and on idle buses if not.
    pub read_latency_ns: Latency,
    /// Time against no protection, if the instructions are known.
    pub slowdown: Option<f64>,
}

/// The cost of each scheme.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Schemes {
    /// The paper's NoProtect.
    pub none: Cost,
    /// Encryption and MACs.
    pub ci: Cost,
    /// Those, and Toleo's versions.
    pub toleo: Cost,
    /// Those, and a counter tree instead.
    pub merkle: Cost,
    /// Smart memory throughout.
    pub invisimem: Cost,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Scheme {
    None,
    Ci,
    Toleo,
    Merkle,
    Invisimem,
}

/// Models every scheme.
pub fn evaluate(counts: &Counts, parameters: &Parameters) -> Schemes {
    let machine = |scheme| Machine::new(scheme, counts, parameters);
    let baseline = machine(Scheme::None).time();
    let cost = |scheme| {
        let machine = machine(scheme);
        let (time, bytes) = (machine.time(), machine.bytes);
        Cost {
            bytes,
            bus_bytes: bytes.by_bus(parameters),
            bytes_per_instruction: machine
                .instructions()
                .map(|count| (bytes.to_memory() + bytes.stealth) as f64 / count),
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
    parameters: &'a Parameters,
    bytes: Bytes,
}

/// The mean time in an M/D/1 queue, the transfer left out. A full bus never serves.
fn wait(load: f64, transfer_ns: f64) -> f64 {
    if load < 1.0 { transfer_ns * load / (2.0 * (1.0 - load)) } else { f64::MAX.sqrt() }
}

impl<'a> Machine<'a> {
    fn new(scheme: Scheme, counts: &'a Counts, parameters: &'a Parameters) -> Self {
        let bytes = match scheme {
            Scheme::None => Bytes::unprotected(counts),
            Scheme::Ci => Bytes::ci(counts),
            Scheme::Toleo => Bytes::toleo(counts, parameters),
            Scheme::Merkle => Bytes::merkle(counts),
            Scheme::Invisimem => Bytes::invisimem(counts, parameters),
        };
        Self { scheme, counts, parameters, bytes }
    }

    fn instructions(&self) -> Option<f64> {
        self.counts.instructions.filter(|&count| count > 0).map(|count| count as f64)
    }

    /// Nanoseconds for which the memory buses and the device's link are busy, for all cores.
    fn busy(&self) -> (f64, f64) {
        let Parameters { processor, ddr, cxl_memory, toleo, .. } = self.parameters;
        let bandwidth = ddr.channels * ddr.gb_per_s + cxl_memory.gb_per_s;
        (
            processor.cores * self.bytes.to_memory() as f64 / bandwidth,
            processor.cores * self.bytes.stealth as f64 / toleo.gb_per_s,
        )
    }

    /// The latency if the workload takes `time` nanoseconds.
    fn latency(&self, time: f64) -> Latency {
        let Parameters { processor, ddr, cxl_memory, toleo, engine, invisimem, .. } =
            self.parameters;
        let (counts, (memory_busy, link_busy)) = (self.counts, self.busy());
        let (remote, line) = (self.parameters.remote_share(), LINE_SIZE as f64);
        let array = if self.scheme == Scheme::Invisimem {
            invisimem.memory_latency_ns
        } else {
            ddr.latency_ns
        };
        let transfer = (1.0 - remote) * line / ddr.gb_per_s + remote * line / cxl_memory.gb_per_s;
        let access = array + remote * cxl_memory.latency_ns + wait(memory_busy / time, transfer);
        let read = toleo.latency_ns
            + toleo.memory_latency_ns
            + wait(link_busy / time, toleo.transaction_bytes as f64 / toleo.gb_per_s);

        let aes = engine.aes_cycles / processor.ghz;
        let each_fill = |events: u64| events as f64 / counts.fills.max(1) as f64;
        let beyond_data =
            |fetch: f64| if engine.parallel_metadata { (fetch - access).max(0.0) } else { fetch };
        let reads =
            counts.version_misses.flat + counts.version_misses.uneven + counts.version_misses.full;

        let memory = processor.llc_cycles / processor.ghz + access;
        let decryption = if self.scheme == Scheme::None { 0.0 } else { aes };
        let integrity = match self.scheme {
            Scheme::None | Scheme::Invisimem => 0.0,
            _ => each_fill(counts.mac_fill_misses) * beyond_data(access),
        };
        let freshness = match self.scheme {
            Scheme::Toleo => each_fill(reads) * beyond_data(read),
            // A walk's nodes are fetched together, and then verified one after another.
            Scheme::Merkle => {
                each_fill(counts.tree_fill_misses) * beyond_data(access)
                    + each_fill(counts.tree_fill_reads) * aes
            }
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
        let mut too_short = self.busy().0.max(self.busy().1);
        let mut enough = needed(2.0 * too_short + 1.0).max(2.0 * too_short + 1.0);
        for _ in 0..100 {
            let time = f64::midpoint(too_short, enough);
            *if needed(time) > time { &mut too_short } else { &mut enough } = time;
        }
        Some(enough)
    }
}
