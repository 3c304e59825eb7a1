//! How one core's prefetcher finds streams among its misses.

const STREAMS: usize = 16;
/// Lines in a row, up or down, that it takes to start a stream.
const TRAINING: u8 = 2;

#[derive(Clone)]
pub(super) struct Streams {
    /// The last line of each candidate, and how many came before it.
    lines: [u64; STREAMS],
    lengths: [u8; STREAMS],
    /// Whether each has grown since its place was last wanted.
    has_grown: [bool; STREAMS],
    next: usize,
}

impl Default for Streams {
    fn default() -> Self {
        let lines = [u64::MAX / 2; STREAMS];
        Self { lines, lengths: [0; STREAMS], has_grown: [false; STREAMS], next: 0 }
    }
}

impl Streams {
    /// Takes a miss, and says whether the prefetcher has foreseen it.
    #[inline]
    pub(super) fn follow(&mut self, line: u64) -> bool {
        if let Some(index) = self.lines.iter().position(|last| last.abs_diff(line) == 1) {
            (self.lines[index], self.has_grown[index]) = (line, true);
            self.lengths[index] = self.lengths[index].saturating_add(1);
            return self.lengths[index] >= TRAINING;
        }
        while std::mem::take(&mut self.has_grown[self.next]) {
            self.next = (self.next + 1) % STREAMS;
        }
        (self.lines[self.next], self.lengths[self.next]) = (line, 0);
        self.next = (self.next + 1) % STREAMS;
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn streams_are_found_in_both_directions_among_scattered_misses() {
        let mut streams = Streams::default();
        for step in 0..100 {
            let found = [1000 + step, 9000 - step, 50_000 + 77 * step].map(|it| streams.follow(it));
            assert_eq!(found, [step >= 2, step >= 2, false], "{step}");
        }
    }
}
