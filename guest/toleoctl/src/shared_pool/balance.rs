//! When a host should take a block, and when it should give one back.
//!
//! It takes one as soon as little memory is available. It gives one only if clearly more than that
//! would be left, and has been so for a while. A block that it needs again soon makes it wait twice
//! as long next time.

use std::time::Duration;

use toleo_abi::pool::BLOCK_SIZE;

const LEAST_PATIENCE: Duration = Duration::from_secs(2);
const MOST_PATIENCE: Duration = Duration::from_secs(64);
/// A block that is needed within this time of giving one was given too soon.
const SOON: Duration = Duration::from_secs(10);
/// The host looks again before a program that allocates this fast could use up what it has to spare.
const BYTES_A_SECOND: f64 = 1e9;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Move {
    Take,
    Give,
    Wait(Duration),
}

pub struct Balance {
    /// With less available, the host takes a block.
    low: u64,
    patience: Duration,
    has_spared_since: Option<Duration>,
    gave_at: Option<Duration>,
}

impl Balance {
    pub fn new(local_ram: u64) -> Self {
        let low = (local_ram / 3).min(BLOCK_SIZE);
        Self { low, patience: LEAST_PATIENCE, has_spared_since: None, gave_at: None }
    }

    /// `now` counts from any start.
    pub fn decide(&mut self, now: Duration, available: u64, owns_any: bool) -> Move {
        if !owns_any || available < self.low + BLOCK_SIZE + self.low / 2 {
            self.has_spared_since = None;
        } else if now - *self.has_spared_since.get_or_insert(now) >= self.patience {
            self.gave_at = Some(now);
            return Move::Give;
        }
        if available >= self.low {
            let seconds = (available - self.low) as f64 / BYTES_A_SECOND;
            return Move::Wait(Duration::from_secs_f64(seconds.clamp(0.02, 0.25)));
        }
        match self.gave_at.take().map(|then| now - then) {
            Some(since) if since < SOON => self.back_off(),
            Some(since) if since >= MOST_PATIENCE => self.patience = LEAST_PATIENCE,
            _ => {}
        }
        Move::Take
    }

    /// A block could not be given, or should not have been.
    pub fn back_off(&mut self) {
        (self.patience, self.has_spared_since) = (MOST_PATIENCE.min(2 * self.patience), None);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The blocks owned after ten minutes of a demand in MiB by the second, and how many moved.
    fn run(demand: impl Fn(u64) -> u64) -> (u64, u64) {
        const LOCAL: u64 = 200 << 20;
        let (mut balance, mut now, mut owned, mut moves) =
            (Balance::new(LOCAL), Duration::ZERO, 0, 0);
        while now.as_secs() < 600 {
            let available =
                (LOCAL + owned * BLOCK_SIZE).saturating_sub(demand(now.as_secs()) << 20);
            match balance.decide(now, available, owned > 0) {
                Move::Take => (owned, moves) = (owned + 1, moves + 1),
                Move::Give => (owned, moves) = (owned - 1, moves + 1),
                Move::Wait(time) => now += time,
            }
        }
        (owned, moves)
    }

    #[test]
    fn blocks_follow_a_peak_and_all_go_back() {
        assert_eq!(run(|_| 500), (3, 3));
        assert_eq!(run(|second| if second < 60 { 500 } else { 30 }), (0, 6));
    }

    #[test]
    fn a_demand_that_wavers_or_swings_does_not_thrash() {
        for least in (100..400).step_by(7) {
            let (owned, moves) = run(|second| least + second % 2 * 30);
            assert_eq!(moves, owned, "{least}");
        }
        assert!(run(|second| if second % 10 < 5 { 240 } else { 30 }).1 <= 5);
    }
}
