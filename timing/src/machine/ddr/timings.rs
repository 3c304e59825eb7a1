//! A DDR4 channel's timings, in its own clocks.

use crate::parameters::Ddr;

/// Clocks for which a line holds the data bus.
pub(super) const BURST: u64 = 4;
/// Between two accesses, or two activations, in different groups of banks (tCCD_S and tRRD_S).
pub(super) const OTHER_GROUP: u64 = 4;
/// For the bus to change hands (tRTRS).
pub(super) const HANDOVER: u64 = 1;

/// The clock of DDR4-3200.
const REFERENCE_NS: f64 = 0.625;
/// No clock is shorter, so that counts of them stay far from overflow.
const SHORTEST_NS: f64 = 0.01;

/// Those that are a matter of the cells, and so stay the same in nanoseconds at any clock.
#[derive(Clone, Copy)]
pub(crate) struct Timings {
    pub(crate) clock_ns: f64,
    /// To precharge, to activate and to read take this long each (tRP, tRCD and CL).
    pub(super) step: u64,
    /// Between two accesses to one group of banks (tCCD_L), or two of its activations (tRRD_L).
    pub(super) same_group: u64,
    /// The window that has at most four activations of a rank (tFAW).
    pub(super) four_activations: u64,
    pub(super) write_latency: u64,
    pub(super) row_open: u64,
    pub(super) read_to_precharge: u64,
    pub(super) write_recovery: u64,
    /// In another group, and in the same.
    pub(super) write_to_read: [u64; 2],
    pub(super) refresh: u64,
    pub(super) refresh_interval: u64,
}

impl Timings {
    /// For a channel that moves this many bytes in a nanosecond.
    #[expect(clippy::cast_sign_loss, reason = "no time is negative")]
    pub(crate) fn new(ddr: &Ddr, gb_per_s: f64) -> Self {
        let clock_ns = (toleo_abi::LINE_SIZE as f64 / BURST as f64 / gb_per_s).max(SHORTEST_NS);
        let clocks = |ns: f64| (ns / clock_ns).round() as u64;
        let reference = |count: u32| clocks(f64::from(count) * REFERENCE_NS);
        let step = clocks((ddr.latency_ns - BURST as f64 * REFERENCE_NS).max(0.0) / 3.0);
        let refresh = clocks(ddr.refresh_ns);
        Self {
            clock_ns,
            step,
            same_group: reference(8).max(OTHER_GROUP),
            four_activations: reference(34).max(4 * OTHER_GROUP),
            write_latency: step * 16 / 22,
            row_open: step + reference(30),
            read_to_precharge: reference(12),
            write_recovery: reference(24),
            write_to_read: [reference(4), reference(12)],
            refresh,
            // Whatever the parameters, there is time for work between two refreshes.
            refresh_interval: clocks(ddr.refresh_interval_ns).max(2 * refresh + 16 * step + 256),
        }
    }
}
