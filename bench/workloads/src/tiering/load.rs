//! The skewed load: which keys are read and written, and what each read must find.

use rand::RngExt;

use crate::checksum::mix;
use crate::workload::Random;

/// One key in this many is hot. The hot ones were loaded together, so they share their pages.
const HOT_ONE_IN: u32 = 8;
/// Percent of the operations that go to a hot key.
const HOT_PERCENT: u32 = 95;
/// Percent of the operations that write.
const WRITE_PERCENT: u32 = 10;

#[derive(Clone, Copy)]
pub struct Size {
    pub keys: u32,
    pub operations: usize,
}

#[derive(Clone, Copy)]
pub enum Operation {
    Read {
        key: u32,
    },
    /// A store makes the whole value from its `stamp`.
    Write {
        key: u32,
        stamp: u64,
    },
}

/// An endless series of operations. Each takes one random number, so it costs few instructions and
/// no memory.
#[derive(Clone)]
pub struct Load {
    keys: u32,
    random: Random,
    /// The bits of the sum so far that go into the next operation: all, or none.
    feedback: u64,
}

/// The stamp of a key that has not been written since it was loaded.
pub fn first_stamp(key: u32) -> u64 {
    mix(key.into())
}

/// Takes the stamp that a read found into a sum, which depends on all of them and on their order.
pub fn tally(sum: u64, stamp: u64) -> u64 {
    (sum ^ stamp).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29)
}

impl Load {
    /// In a load that `is_serial`, each key depends on what the reads before it found. So a processor
    /// cannot overlap the operations.
    pub fn new(keys: u32, is_serial: bool, random: Random) -> Self {
        Self { keys, random, feedback: if is_serial { u64::MAX } else { 0 } }
    }

    /// `sum` is the tally of the reads so far.
    #[inline]
    pub fn draw(&mut self, sum: u64) -> Operation {
        let bits = self.random.random::<u64>() ^ (sum & self.feedback);
        let percent = |shift: u32| (u32::from((bits >> shift) as u16) * 100) >> 16;
        let hot = self.keys / HOT_ONE_IN;
        let (first, count) =
            if percent(32) < HOT_PERCENT { (self.keys / 2, hot) } else { (0, self.keys) };
        let key = first + ((u64::from(bits as u32) * u64::from(count)) >> 32) as u32;
        if percent(48) < WRITE_PERCENT {
            Operation::Write { key, stamp: bits }
        } else {
            Operation::Read { key }
        }
    }

    /// The sum of the reads among the next operations, from an array in place of a store.
    pub fn expected_sum(mut self, operations: usize) -> u64 {
        let (mut stamps, mut sum) = (Vec::from_iter((0..self.keys).map(first_stamp)), 0);
        for _ in 0..operations {
            match self.draw(sum) {
                Operation::Read { key } => sum = tally(sum, stamps[key as usize]),
                Operation::Write { key, stamp } => stamps[key as usize] = stamp,
            }
        }
        sum
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workload::Setting;

    #[test]
    fn an_eighth_of_the_keys_takes_most_of_the_load_and_a_tenth_of_it_writes() {
        let (mut load, mut hot, mut writes) =
            (Load::new(800, false, Setting::new(1, None).random), 0, 0);
        for _ in 0..100_000 {
            let operation = load.draw(0);
            let (Operation::Read { key } | Operation::Write { key, .. }) = operation;
            hot += u32::from((400..500).contains(&key));
            writes += u32::from(matches!(operation, Operation::Write { .. }));
        }
        assert!(
            (95_300..95_900).contains(&hot) && (9700..10_300).contains(&writes),
            "{hot} {writes}"
        );
    }
}
