//! Guesses branches: by the branch alone, or with the last branches' outcomes, whichever has done
//! better for it.

const ENTRIES: usize = 1 << 16;
const TARGETS: usize = 1 << 12;
/// Outcomes that a guess may depend on.
const HISTORY: u32 = 24;

/// Counts from -2 to 1, and says yes from 0 on.
fn train(counter: &mut i8, is_yes: bool) {
    *counter = if is_yes { (*counter + 1).min(1) } else { (*counter - 1).max(-2) };
}

pub(super) struct Predictor {
    history: u32,
    /// For each branch: its own counter, and whether to trust the one by history instead.
    alone: Box<[[i8; 2]; ENTRIES]>,
    by_history: Box<[i8; ENTRIES]>,
    targets: Box<[u32; TARGETS]>,
}

impl Default for Predictor {
    fn default() -> Self {
        Self {
            history: 0,
            alone: Box::new([[-1; 2]; ENTRIES]),
            by_history: Box::new([-1; ENTRIES]),
            targets: Box::new([0; TARGETS]),
        }
    }
}

impl Predictor {
    #[inline(always)]
    fn index(&self, branch: u32, outcomes: u32) -> usize {
        ((self.history << (32 - outcomes) >> (32 - outcomes)).wrapping_mul(0x9e37_79b1) >> 16
            ^ branch) as usize
    }

    /// Learns a branch's outcome, and says whether it had guessed it.
    #[inline(always)]
    pub(super) fn guesses(&mut self, branch: u32, is_taken: bool) -> bool {
        let index = self.index(branch, HISTORY) % ENTRIES;
        self.history = self.history << 1 | u32::from(is_taken);
        let [own, trusts_history] = &mut self.alone[branch as usize % ENTRIES];
        // A branch that goes as it always has needs nothing more.
        if *trusts_history < 0 && *own == if is_taken { 1 } else { -2 } {
            return true;
        }
        let shared = &mut self.by_history[index];
        let right = [*own, *shared].map(|counter| (counter >= 0) == is_taken);
        let has_guessed = right[usize::from(*trusts_history >= 0)];
        if right[0] != right[1] {
            train(trusts_history, right[1]);
        }
        train(own, is_taken);
        train(shared, is_taken);
        has_guessed
    }

    /// The same for where an indirect branch has led.
    #[inline]
    pub(super) fn guesses_target(&mut self, branch: u32, target: u32) -> bool {
        let index = self.index(branch, 6) % TARGETS;
        self.history = self.history << 2 ^ target & 3;
        std::mem::replace(&mut self.targets[index], target) == target
    }
}
