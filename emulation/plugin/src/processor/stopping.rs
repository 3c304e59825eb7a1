// SPDX-License-Identifier: GPL-2.0-only

//! The kill switch, and what the processor can tell of the access that tripped it.

use toleo_abi::{LineAddr, PAGE_SIZE};
use toleo_engine::control::Event;
use toleo_engine::{Cause, Stop};

use super::Processor;
use crate::launcher::sleep_for_good;
use crate::qemu::state::register;
use crate::qemu::{self, LONGEST_INSTRUCTION, Origin, Vcpu};
use crate::witness::{Scene, Stack};

impl Processor {
    /// On a [`Stop`] this does not return, so the CPU runs no further instruction.
    #[inline]
    pub(crate) fn check<T>(&self, result: Result<T, Stop>) -> T {
        result.unwrap_or_else(|stop| self.stop(stop, None))
    }

    /// A miss also takes in the device's answers, so its stop may concern another line.
    #[cold]
    pub(super) fn stop_at(&self, stop: Stop, asked_for: u64, scene: Scene) -> ! {
        let is_its_own = matches!(stop, Stop::Violation { address, cause }
            if cause != Cause::MacAtReencryption
                && LineAddr::containing(address) == LineAddr::containing(asked_for));
        self.stop(stop, is_its_own.then_some(&scene))
    }

    #[cold]
    fn stop(&self, stop: Stop, scene: Option<&Scene>) -> ! {
        if self.engine.was_stopped_by_another_thread() {
            sleep_for_good();
        }
        if let Some(violation) = self.witness.as_ref().and_then(|it| it.describe(&stop, scene)) {
            self.launcher.send(&Event::Tripped(violation));
        }
        self.launcher.finish(self.engine.last_report(), Some(stop))
    }

    #[cold]
    pub(super) fn list_freed_load(&self, address: u64, scene: &Scene) {
        if let Some(load) = self.witness.as_ref().and_then(|it| it.describe_once(address, scene)) {
            self.launcher.send(&Event::LoadedFreed(load));
        }
    }

    /// Only for the callback of an access.
    #[cold]
    pub(super) fn scene(&self, cpu: Vcpu<'_>, origin: Origin) -> Scene {
        let (number, translated) = (Some(cpu.index() as u32), origin.address());
        if qemu::is_kernels(translated) {
            return Scene { cpu: number, instruction: translated, stack: self.stack(cpu) };
        }
        // Programs that have a page of code at different addresses share its translation. QEMU's
        // `rip` is in the right block, at or before the end of the instruction.
        let least = register(cpu, "rip").wrapping_sub(LONGEST_INSTRUCTION as u64);
        let instruction = least.wrapping_add(translated.wrapping_sub(least) % PAGE_SIZE as u64);
        Scene { cpu: number, instruction, stack: Stack::default() }
    }

    pub(super) fn stack(&self, cpu: Vcpu<'_>) -> Stack {
        let (tlb, pointers) = (&self.cpu(cpu).tlb, ["rsp", "rbp"].map(|it| register(cpu, it)));
        let translate =
            |address| tlb.get(address).or_else(|| cpu.on_cpu().walk_page_table(address));
        let witness = self.witness.as_ref().filter(|_| qemu::is_kernels(pointers[0]));
        witness.map(|it| Stack::read(pointers, &it.ram, translate)).unwrap_or_default()
    }
}
