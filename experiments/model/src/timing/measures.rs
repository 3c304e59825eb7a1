//! What a simulation has measured.

use toleo_stats::{Latency, Load, Percentiles};

#[derive(Default)]
pub(crate) struct Measures {
    /// Accesses in the windows that were measured, and the nanoseconds that cores spent in those.
    pub(super) accesses: u64,
    pub(super) time: f64,
    /// The part of that time which their instructions take by themselves.
    pub(super) unstalled: f64,
    pub(super) bytes: Load,
    /// Bytes in a nanosecond, for each core.
    pub(super) capacity: Load,
    sum: Latency,
    totals: Vec<f32>,
}

impl Measures {
    #[inline]
    pub(super) fn add_read(&mut self, read: &Latency) {
        let sum = &mut self.sum;
        sum.memory += read.memory;
        sum.decryption += read.decryption;
        sum.integrity += read.integrity;
        sum.freshness += read.freshness;
        sum.side_channel += read.side_channel;
        sum.total += read.total;
        self.totals.push(read.total as f32);
    }

    /// Nanoseconds for which an access holds its core up.
    pub(crate) fn stall_for_each_access(&self) -> f64 {
        (self.time - self.unstalled).max(0.0) / self.accesses.max(1) as f64
    }

    pub(crate) fn mean_read(&self) -> Latency {
        let (sum, count) = (&self.sum, self.totals.len().max(1) as f64);
        Latency {
            memory: sum.memory / count,
            decryption: sum.decryption / count,
            integrity: sum.integrity / count,
            freshness: sum.freshness / count,
            side_channel: sum.side_channel / count,
            total: sum.total / count,
        }
    }

    pub(crate) fn percentiles(&mut self) -> Option<Percentiles> {
        let count = Some(self.totals.len()).filter(|&count| count > 0)?;
        let [p50, p90, p99] = [50, 90, 99].map(|percent| {
            let place = (count * percent).div_ceil(100) - 1;
            f64::from(*self.totals.select_nth_unstable_by(place, f32::total_cmp).1)
        });
        Some(Percentiles { p50, p90, p99 })
    }

    /// What waits in the queues at the end has been counted, and could put a full bus over 1.
    pub(crate) fn load(&self) -> Load {
        let load = |bytes: f64, rate: f64| {
            if bytes > 0.0 { (bytes / rate / self.time).min(1.0) } else { 0.0 }
        };
        Load {
            ddr: load(self.bytes.ddr, self.capacity.ddr),
            cxl_memory: load(self.bytes.cxl_memory, self.capacity.cxl_memory),
            cxl_toleo: load(self.bytes.cxl_toleo, self.capacity.cxl_toleo),
        }
    }
}
