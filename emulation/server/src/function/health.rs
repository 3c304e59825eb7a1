//! The device's health, which gets worse only on request.

use std::fmt;

/// The critical thresholds, in degrees Celsius.
pub(super) const TOO_HOT: i16 = 85;
pub(super) const TOO_COLD: i16 = 0;

/// How many steps the device has aged. It outlasts a reset.
#[derive(Clone, Copy, Default)]
pub(super) struct Health(u8);

impl Health {
    /// Each step sets one more bit of the health status, and these are their meanings.
    const STEPS: [&str; 4] = ["is healthy", "needs maintenance", "is degraded", "must be replaced"];

    /// The last step is for good.
    pub(super) fn worse(self) -> Self {
        Self((self.0 + 1).min(Self::STEPS.len() as u8 - 1))
    }

    fn life_used(self) -> u8 {
        30 * self.0
    }

    fn celsius(self) -> i16 {
        25 + 15 * i16::from(self.0)
    }

    /// The output of Get Health Info. No threshold is ever reached.
    pub(super) fn to_bytes(self) -> [u8; 0x12] {
        const CORRECTED_VOLATILE_ERRORS: usize = 0x0a;
        let mut info = [0; 0x12];
        (info[0], info[3]) = ((1 << self.0) - 1, self.life_used());
        info[4..6].copy_from_slice(&self.celsius().to_le_bytes());
        info[CORRECTED_VOLATILE_ERRORS] = 10 * self.0;
        info
    }
}

impl fmt::Display for Health {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (state, life, celsius) =
            (Self::STEPS[usize::from(self.0)], self.life_used(), self.celsius());
        write!(f, "the device {state}, has used {life}% of its life, and is at {celsius} °C")
    }
}
