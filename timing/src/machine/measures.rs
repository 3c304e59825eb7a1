//! What a machine has measured.

use toleo_stats::{Latency, Load};

/// The sums over one batch of accesses.
#[derive(Clone, Default)]
pub struct Measures {
    /// Fills and write-backs.
    pub accesses: u64,
    /// The nanoseconds that their gaps take by themselves.
    pub unstalled: f64,
    /// The part of those that was left out of the simulation, because the machine would only idle.
    pub skipped: f64,
    /// What went over each bus.
    pub bytes: Load,
    /// The fills that have ended.
    pub reads: u64,
    /// Their latencies, added up.
    pub latency: Latency,
}

impl Measures {
    #[inline]
    pub(super) fn add_read(&mut self, read: &Latency) {
        self.reads += 1;
        self.add_latency(read);
    }

    #[inline]
    fn add_latency(&mut self, more: &Latency) {
        let sum = &mut self.latency;
        sum.memory += more.memory;
        sum.decryption += more.decryption;
        sum.integrity += more.integrity;
        sum.freshness += more.freshness;
        sum.side_channel += more.side_channel;
        sum.total += more.total;
    }

    /// Both batches as one.
    pub fn and(mut self, other: &Self) -> Self {
        self.accesses += other.accesses;
        self.unstalled += other.unstalled;
        self.skipped += other.skipped;
        self.bytes.ddr += other.bytes.ddr;
        self.bytes.cxl_memory += other.bytes.cxl_memory;
        self.bytes.cxl_toleo += other.bytes.cxl_toleo;
        self.reads += other.reads;
        self.add_latency(&other.latency);
        self
    }

    /// The mean fill.
    pub fn mean_read(&self) -> Latency {
        let (sum, count) = (&self.latency, self.reads.max(1) as f64);
        Latency {
            memory: sum.memory / count,
            decryption: sum.decryption / count,
            integrity: sum.integrity / count,
            freshness: sum.freshness / count,
            side_channel: sum.side_channel / count,
            total: sum.total / count,
        }
    }

    /// The load on buses that carry `capacity` bytes in a nanosecond, if the accesses took `ns`.
    ///
    /// What waits in the queues at the end has been counted, and could put a full bus over 1.
    pub fn load(&self, capacity: Load, ns: f64) -> Load {
        let load =
            |bytes: f64, rate: f64| if bytes > 0.0 { (bytes / rate / ns).min(1.0) } else { 0.0 };
        Load {
            ddr: load(self.bytes.ddr, capacity.ddr),
            cxl_memory: load(self.bytes.cxl_memory, capacity.cxl_memory),
            cxl_toleo: load(self.bytes.cxl_toleo, capacity.cxl_toleo),
        }
    }
}
