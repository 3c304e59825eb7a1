//! One core's instructions, timed as if a load that misses were as quick as any.
//!
//! Every value has a *stamp*: the cycle in which it is ready, and the latest miss that it was
//! computed from. An instruction's stamp is the greatest of its sources', plus its latency. So the
//! pipeline knows what the instructions take by themselves, and which miss has to wait for which.
//! It says both in [`Step`]s, and the [`Machine`](crate::Machine) adds what the misses cost.

mod code;
mod levels;
mod predictor;

use safe_arch::{add_m128d, get_f64_from_m128d_s, m128d, max_m128d, set_m128d, set_m128d_s};
use toleo_journal::{Demand, Step};

pub use self::code::{Code, Ending, Operation, Register};
use self::levels::Levels;
use self::predictor::Predictor;
use crate::parameters::Parameters;

/// Words whose last store is remembered, so that a value keeps its stamp on its way through memory.
const STORED_WORDS: usize = 256;
/// The reorder buffer is followed in so many parts.
const WINDOW_PARTS: usize = 4;

/// A cycle in its low half, and a miss's number in its high half.
type Stamp = m128d;

#[inline(always)]
fn cycle(stamp: Stamp) -> f64 {
    get_f64_from_m128d_s(stamp)
}

#[inline(always)]
fn after(stamp: Stamp, cycles: f64) -> Stamp {
    add_m128d(stamp, set_m128d_s(cycles))
}

/// What the pipeline remembers of one of its last 256 misses.
#[derive(Clone, Copy, Default)]
struct Miss {
    instruction: u64,
    /// The cycle of its value's stamp.
    ready: f64,
}

/// One core. It is told of each block before that runs, and of each access after it has happened.
pub struct Pipeline {
    stamps: [Stamp; 256],
    /// The running block, and how many of its instructions have their stamps.
    code: Option<&'static Code>,
    operations: &'static [Operation],
    stamped: usize,
    /// The cycle in which that block was dispatched, and the instructions before it.
    now: f64,
    instructions: u64,
    /// The stamp of the last instruction, and the greatest of all.
    last: Stamp,
    done: Stamp,
    /// When all instructions up to each of the last parts' ends were done, and the next such end.
    window: [f64; WINDOW_PARTS],
    part_ends_at: u64,
    stored: Box<[(u64, Stamp); STORED_WORDS]>,
    stores: u64,
    misses: u64,
    recent: Box<[Miss; 256]>,
    /// The last miss that a fence, and that a branch, has waited for.
    drained: u64,
    awaited: u64,
    /// The instructions, cycles and stores that the steps have told of.
    told: (u64, u64, u64),
    levels: Levels,
    predictor: Predictor,
    cycles_per_instruction: f64,
    reorder_buffer: u64,
    l1_cycles: f64,
    mispredict_cycles: f64,
    /// What it has to say. The owner takes them out.
    pub steps: Vec<Step>,
}

#[expect(clippy::cast_sign_loss, reason = "no cycle and no count is negative")]
impl Pipeline {
    /// An empty core, above an LLC of this size.
    pub fn new(Parameters { processor, .. }: &Parameters, llc_bytes: u64) -> Self {
        Self {
            stamps: [Stamp::default(); 256],
            code: None,
            operations: &[],
            stamped: 0,
            now: 0.0,
            instructions: 0,
            last: Stamp::default(),
            done: Stamp::default(),
            window: [0.0; WINDOW_PARTS],
            part_ends_at: 0,
            stored: Box::new([(u64::MAX, Stamp::default()); STORED_WORDS]),
            stores: 0,
            misses: 0,
            recent: Box::new([Miss::default(); 256]),
            drained: 0,
            awaited: 0,
            told: (0, 0, 0),
            levels: Levels::new(processor, llc_bytes),
            predictor: Predictor::default(),
            cycles_per_instruction: 1.0 / processor.dispatch_width,
            reorder_buffer: processor.reorder_buffer as u64,
            l1_cycles: processor.l1_cycles,
            mispredict_cycles: processor.mispredict_cycles,
            steps: Vec::new(),
        }
    }

    /// The cycles so far.
    #[inline(always)]
    pub const fn cycles(&self) -> f64 {
        self.now
    }

    #[inline(always)]
    fn stamp(&self, register: Register) -> Stamp {
        self.stamps[usize::from(register.0)]
    }

    /// Gives the block's instructions before `end` their stamps.
    #[inline(always)]
    fn stamp_until(&mut self, end: usize) {
        let Some(operations) = self.operations.get(self.stamped..end) else { return };
        let (floor, mut last, mut done) = (set_m128d_s(self.now), self.last, self.done);
        for operation in operations {
            let [first, second, third, fourth] = operation.sources.map(|it| self.stamp(it));
            let others = max_m128d(max_m128d(third, fourth), floor);
            last = after(max_m128d(max_m128d(first, second), others), operation.latency.into());
            operation.results.into_iter().for_each(|it| self.stamps[usize::from(it.0)] = last);
            done = max_m128d(done, last);
        }
        (self.stamped, self.last, self.done) = (end, last, done);
    }

    /// The next block begins, so the last one has ended.
    #[inline(always)]
    pub fn enter(&mut self, next: &'static Code) {
        let count = self.operations.len();
        self.stamp_until(count);
        (self.operations, self.stamped) = (&next.operations, 0);
        let Some(code) = self.code.replace(next) else { return };
        self.instructions += count as u64;
        let is_taken = code.offsets[1] != next.offsets[0];
        let dispatch =
            f64::from(count as u32) * self.cycles_per_instruction + f64::from(code.blocking);
        // The processor follows at most one branch in a cycle.
        self.now += if is_taken && dispatch < 1.0 { 1.0 } else { dispatch };
        let has_guessed = match code.ending {
            Ending::Known => true,
            Ending::Conditional => self.predictor.guesses(code.id, is_taken),
            Ending::Indirect => self.predictor.guesses_target(code.id, next.id),
        };
        if !has_guessed {
            self.recover();
        }
        if code.is_fence {
            self.drain();
        }
        if self.instructions >= self.part_ends_at {
            self.end_part();
        }
    }

    /// No instruction is dispatched before the one that lies a reorder buffer back is done.
    #[inline]
    fn end_part(&mut self) {
        let [oldest, second, third, fourth] = self.window;
        self.window = [second, third, fourth, cycle(self.done)];
        self.now = self.now.max(oldest);
        let length = (self.reorder_buffer / WINDOW_PARTS as u64).max(1);
        self.part_ends_at = (self.part_ends_at + length).max(self.instructions);
    }

    /// The miss that a stamp comes from, with how many misses back it lies, if it may be under way.
    #[inline]
    fn source(&self, stamp: Stamp) -> Option<(u64, u8)> {
        let number = stamp.to_array()[1] as u64;
        let distance = u8::try_from(self.misses + 1 - number).ok()?;
        let age = self.instruction().saturating_sub(self.recent[number as usize % 256].instruction);
        (number > self.drained && age < self.reorder_buffer).then_some((number, distance))
    }

    /// A branch was mispredicted, so nothing useful was done until its outcome was known.
    #[inline(never)]
    fn recover(&mut self) {
        if let Some((number, distance)) = self.source(self.last).filter(|it| it.0 > self.awaited) {
            self.awaited = number;
            self.tell();
            self.steps.push(Step::Wait(distance));
        }
        self.now = self.now.max(cycle(self.last)) + self.mispredict_cycles;
    }

    /// Waits for all that has been dispatched.
    #[inline(never)]
    pub fn drain(&mut self) {
        if std::mem::replace(&mut self.drained, self.misses) < self.misses {
            self.tell();
            self.steps.push(Step::Drain);
        }
        self.now = self.now.max(cycle(self.done));
    }

    #[inline]
    const fn instruction(&self) -> u64 {
        self.instructions + self.stamped as u64
    }

    /// Adds steps for the instructions and the cycles that none has told of yet.
    pub fn tell(&mut self) {
        let cycles = (self.now + self.stamped as f64 * self.cycles_per_instruction) as u64;
        let (instructions, (told_instructions, told_cycles, _)) = (self.instruction(), self.told);
        self.steps.extend(
            (instructions > told_instructions)
                .then(|| Step::Instructions(instructions - told_instructions)),
        );
        self.steps.extend((cycles > told_cycles).then(|| Step::Cycles(cycles - told_cycles)));
        (self.told.0, self.told.1) = (instructions, cycles.max(told_cycles));
    }

    /// The block has come to the instruction with this index, which does something outside the core.
    pub fn reach(&mut self, index: usize) {
        self.stamp_until(index);
    }

    /// The stamp of the address that the instruction with this index uses.
    #[inline(always)]
    fn address(&mut self, index: usize) -> Stamp {
        self.stamp_until(index);
        let operation = self.operations.get(index).unwrap_or(&Operation::NOTHING);
        if operation.repeats {
            self.now += self.cycles_per_instruction;
        }
        let [base, offset] = operation.address.map(|it| self.stamp(it));
        max_m128d(max_m128d(base, offset), set_m128d_s(self.now))
    }

    /// That instruction has loaded from `address`, whose line is in this way of the LLC.
    #[inline(always)]
    pub fn load(&mut self, index: usize, address: u64, way: u32) {
        let (known, (cycles, miss)) = (self.address(index), self.levels.touch(way));
        let (word, stored) = self.stored[(address / 8) as usize % STORED_WORDS];
        // A line that is still on its way holds up every load of it.
        let number = self.misses.saturating_sub((self.misses as u32).wrapping_sub(miss).into());
        let value = if word == address / 8 { stored } else { set_m128d(number as i64 as f64, 0.0) };
        self.stamps[usize::from(Register::LOADED.0)] = after(max_m128d(known, value), cycles);
    }

    /// The same for a store.
    #[inline(always)]
    pub fn store(&mut self, index: usize, address: u64, way: u32) {
        self.stamp_until(index + 1);
        if self.operations.get(index).is_some_and(|it| it.repeats) {
            self.now += self.cycles_per_instruction;
        }
        self.levels.touch(way);
        self.stored[(address / 8) as usize % STORED_WORDS] = (address / 8, self.last);
        self.stores += 1;
    }

    /// That instruction's access is about to miss the LLC. [`Self::filled`] must follow.
    pub fn miss(&mut self, index: usize, is_store: bool) {
        let known = self.address(index);
        let stores = self.stores - std::mem::replace(&mut self.told.2, self.stores);
        let mut demand = Demand { is_store, stores: stores.min(255) as u8, ..Demand::default() };
        if let Some((number, distance)) = self.source(known) {
            let operation = self.operations.get(index).unwrap_or(&Operation::NOTHING);
            let [base, offset] = operation.address.map(|it| cycle(self.stamp(it)));
            let delay = base.max(offset) - self.recent[number as usize % 256].ready;
            (demand.after, demand.delay) = (distance, delay.max(0.0) as u16);
        }
        self.tell();
        self.steps.push(Step::Demand(demand));
        self.misses += 1;
        let miss = Miss { instruction: self.instruction(), ready: cycle(known) + self.l1_cycles };
        self.recent[self.misses as usize % 256] = miss;
    }

    /// Its line is in this way now. [`Self::load`] or [`Self::store`] follows, as for a hit.
    pub fn filled(&mut self, way: u32, is_store: bool) {
        // What is loaded from a line that a store has asked for mostly comes from the store buffer.
        self.levels.fill(way, if is_store { self.drained } else { self.misses } as u32);
    }
}
