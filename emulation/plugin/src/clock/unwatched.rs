// SPDX-License-Identifier: GPL-2.0-only

//! The guest's time until protection starts, when only its instructions are counted.

use std::sync::atomic::Ordering::Relaxed;

use super::{Clock, SHORT, Until};
use crate::qemu::{self, Block, Vcpu};
use crate::x86::{self, Timely};

/// What a look at the time costs during the boot, so that the kernel's calibrations pass quickly.
const BOOT_READING_NS: f64 = 2000.0;

impl Clock {
    /// Before protection starts, an instruction takes one cycle.
    fn catch_up_unwatched(&self, cpu: Vcpu<'_>, more_ns: f64, until: Until) {
        let cycles = self.unwatched.take(cpu) as f64 + more_ns * self.parameters.processor.ghz;
        self.state().timeline.run_unseen(cpu.index(), cycles);
        self.catch_up(cpu, until);
    }
}

/// Has a block move the clock, while protection has not started.
#[expect(clippy::cast_sign_loss, reason = "no frequency is negative")]
pub(crate) fn count(block: &Block<'_>, clock: &'static Clock) {
    extern "C" fn on_quantum(cpu: Vcpu<'_>, clock: &'static Clock) {
        clock.pay_for_requests(cpu);
        clock.catch_up_unwatched(cpu, 0.0, Until::LastTime);
    }
    extern "C" fn on_reading(cpu: Vcpu<'_>, clock: &'static Clock) {
        let cost = if clock.is_booting.load(Relaxed) { BOOT_READING_NS } else { 0.0 };
        clock.catch_up_unwatched(cpu, cost, Until::Now);
    }
    let quantum = (SHORT.ns * clock.parameters.processor.ghz) as u64;
    block.count_in(clock.unwatched);
    block.before_run_at(clock.unwatched, quantum, on_quantum, clock);
    let mut buffer = [0; qemu::LONGEST_INSTRUCTION];
    for instruction in block.instructions() {
        match x86::timely(instruction.bytes(&mut buffer)) {
            Some(Timely::ReadsTime) => instruction.before_run(on_reading, clock),
            Some(Timely::Halts) => instruction.before_run(on_quantum, clock),
            None => {}
        }
    }
}
