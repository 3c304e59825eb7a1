//! When a host should make room: watermarks with hysteresis.

use toleo_abi::FULL_ENTRY_SIZE;
use toleo_abi::mmr::Watermarks;

/// A host's use of the dynamic area, in bytes.
#[derive(Clone, Copy)]
pub(crate) struct Usage {
    pub(crate) used: u64,
    pub(crate) limit: u64,
    /// What no other host can take from it.
    pub(crate) share: u64,
}

#[derive(Clone, Copy)]
pub(crate) struct Pressure {
    pub(crate) marks: Watermarks,
    pub(crate) active: bool,
    pub(crate) events: u64,
}

impl Default for Pressure {
    fn default() -> Self {
        Self { marks: Watermarks::DEFAULT, active: false, events: 0 }
    }
}

impl Pressure {
    /// The low mark always leaves room for a full entry, so reclaim ends every rejection.
    fn low_bytes(&self, limit: u64) -> u64 {
        (limit * u64::from(self.marks.low()) / 100).min(limit - FULL_ENTRY_SIZE as u64)
    }

    /// Takes in a new usage, and says whether pressure has just started.
    ///
    /// The high mark is for a host that is over its share. Whatever the mark, there is pressure
    /// when an UPDATE could be rejected.
    pub(crate) fn observe(&mut self, Usage { used, limit, share }: Usage) -> bool {
        let was_active = self.active;
        let high = used > share && used * 100 >= limit * u64::from(self.marks.high())
            || used + FULL_ENTRY_SIZE as u64 > limit;
        self.active = (was_active || high) && used > self.low_bytes(limit);
        let started = self.active && !was_active;
        self.events += u64::from(started);
        started
    }

    /// Bytes to free to end the pressure.
    pub(crate) fn excess(&self, Usage { used, limit, .. }: Usage) -> u64 {
        if self.active { used.saturating_sub(self.low_bytes(limit)) } else { 0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pressure_lasts_from_the_high_mark_to_the_low_one() {
        let mut pressure = Pressure::default();
        let steps = [
            (7999, false, 0),
            (8000, true, 2000),
            (9000, false, 3000),
            (6001, false, 1),
            (6000, false, 0),
            (7000, false, 0),
        ];
        for (used, starts, excess) in steps {
            let usage = Usage { used, limit: 10_000, share: 0 };
            assert_eq!((pressure.observe(usage), pressure.excess(usage)), (starts, excess));
        }
        assert_eq!(pressure.events, 1);
    }

    #[test]
    fn a_host_within_its_share_is_left_alone() {
        assert!(!Pressure::default().observe(Usage { used: 9000, limit: 10_000, share: 10_000 }));
        assert!(Pressure::default().observe(Usage { used: 9000, limit: 10_000, share: 8999 }));
    }

    #[test]
    fn pressure_starts_before_a_rejection_under_any_marks() {
        let mut pressure =
            Pressure { marks: Watermarks::new(99, 100).unwrap(), ..Pressure::default() };
        let usage = Usage { used: 16_384 - 159, limit: 16_384, share: 0 };
        assert!(pressure.observe(usage));
        assert_eq!(pressure.excess(usage), 216 - 159);
    }
}
