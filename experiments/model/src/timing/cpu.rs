//! One core: it dispatches at full width, until a miss is too old or too many are out.

use std::collections::VecDeque;

use crate::parameters::Processor;

/// A miss, by the number of its instruction.
struct Miss {
    instruction: f64,
    slot: u32,
    retired_at: Option<f64>,
}

#[derive(Default)]
pub(super) struct Cpu {
    /// When it dispatched its last instruction, as far as is known.
    pub(super) time: f64,
    instruction: f64,
    /// The misses that may yet hold it up, the oldest first.
    window: VecDeque<Miss>,
    outstanding: usize,
}

impl Cpu {
    /// Moves on by some instructions, which take this long unless a miss holds them up.
    pub(super) fn advance(&mut self, instructions: f64, ns: f64) {
        (self.instruction, self.time) = (self.instruction + instructions, self.time + ns);
    }

    /// Whether the current instruction fits into the reorder window. If so, [`Self::time`] is when.
    pub(super) fn enters_window(&mut self, processor: &Processor) -> bool {
        while let Some(&Miss { instruction, retired_at, .. }) = self.window.front() {
            let beyond = self.instruction - instruction - processor.reorder_buffer;
            match retired_at {
                Some(time) if beyond >= 0.0 => {
                    self.time = self.time.max(time + processor.time_of(beyond))
                }
                Some(time) if time <= self.time => {}
                _ => return beyond < 0.0,
            }
            self.window.pop_front();
        }
        true
    }

    pub(super) const fn outstanding(&self) -> usize {
        self.outstanding
    }

    pub(super) fn begin_miss(&mut self, slot: u32) {
        self.window.push_back(Miss { instruction: self.instruction, slot, retired_at: None });
        self.outstanding += 1;
    }

    pub(super) fn end_miss(&mut self, slot: u32, now: f64) {
        let miss =
            self.window.iter_mut().rev().find(|it| it.slot == slot && it.retired_at.is_none());
        miss.expect("a miss stays in the window until it has retired").retired_at = Some(now);
        self.outstanding -= 1;
    }
}
