// SPDX-License-Identifier: GPL-2.0-only

//! From a CPU's virtual accesses to the engine's physical lines.

use std::sync::{Mutex, PoisonError};

use toleo_abi::LINE_SIZE;
use toleo_engine::control::Setup;
use toleo_engine::{Access, Cpu, Engine, Stop};

use crate::qemu::{self, Counter, MemoryAccess};
use crate::supervisor::Supervisor;
use crate::tlb::Tlb;

const LINE: u64 = LINE_SIZE as u64;

#[derive(Default)]
#[repr(align(128))]
struct VirtualCpu {
    cpu: Cpu,
    tlb: Tlb,
}

/// The trusted processor.
pub(crate) struct Processor {
    pub(crate) engine: Engine,
    pub(crate) supervisor: Supervisor,
    cpus: Box<[VirtualCpu]>,
    /// See [`Setup::watch`].
    pub(crate) watch: bool,
    /// Only a journal needs them counted.
    pub(crate) instructions: Option<Counter>,
    marking: Mutex<()>,
}

impl Processor {
    pub(crate) fn new(engine: Engine, supervisor: Supervisor, setup: &Setup) -> Self {
        let cpus = (0..setup.geometry.cpus).map(|_| VirtualCpu::default()).collect();
        let instructions = setup.journal.is_some().then(Counter::new);
        Self {
            engine,
            supervisor,
            cpus,
            watch: setup.watch,
            instructions,
            marking: Mutex::default(),
        }
    }

    /// Starts protection. Every CPU is stopped.
    pub(crate) fn start(&self) {
        self.check(self.engine.start());
        if !self.engine.sees_ram() {
            let why = "the guest's RAM is not shared with it: leave QEMU's memory backend as 'toleo run' sets it";
            self.check::<()>(Err(Stop::Failed(why.to_owned())));
        }
    }

    /// The hot path: one line, which is where this CPU last found it. If this is false, call
    /// [`Self::access`].
    #[inline(always)]
    pub(crate) fn touch(&self, index: usize, access: MemoryAccess, store: bool) -> bool {
        let Some(vcpu) = self.cpus.get(index) else { return false };
        let place = vcpu.tlb.place(access.address, access.last());
        place.is_some_and(|place| self.engine.touch(&vcpu.cpu, place, store))
    }

    #[inline(always)]
    pub(crate) fn access(&self, index: usize, access: MemoryAccess, kind: Access) {
        let vcpu = &self.cpus[index];
        self.line_access(vcpu, access, access.address, kind);
        if access.last() / LINE != access.address / LINE {
            self.second_line_access(vcpu, access, kind);
        }
    }

    #[inline(never)]
    fn second_line_access(&self, vcpu: &VirtualCpu, access: MemoryAccess, kind: Access) {
        self.line_access(vcpu, access, access.last() / LINE * LINE, kind);
    }

    #[inline(always)]
    fn line_access(
        &self,
        vcpu: &VirtualCpu,
        access: MemoryAccess,
        virtual_address: u64,
        kind: Access,
    ) {
        let address = vcpu.tlb.get(virtual_address).or_else(|| {
            let address = access.translate(virtual_address)?;
            vcpu.tlb.insert(virtual_address, address);
            self.note_owner(virtual_address, address);
            Some(address)
        });
        let Some(address) = address else { return };
        if kind == Access::Store && self.engine.is_doorbell(address) && access.size() == 8 {
            return self.check(self.engine.ring(access.value()));
        }
        let hint = vcpu.tlb.place(virtual_address, virtual_address);
        if let Some(place) = self.check(self.engine.access(&vcpu.cpu, address, kind, hint)) {
            vcpu.tlb.set_place(virtual_address, place);
        }
    }

    /// Checks code as it is translated, since QEMU reports no instruction fetch.
    pub(crate) fn fetch(&self, first: u64, last: u64) {
        let cpu = Cpu::default();
        for line in first / LINE..=last / LINE {
            if let Some(address) = qemu::walk_page_table(line * LINE) {
                self.note_owner(line * LINE, address);
                self.check(self.engine.miss(&cpu, address, Access::Load));
            }
        }
    }

    #[inline]
    fn note_owner(&self, virtual_address: u64, address: u64) {
        if !qemu::is_kernels(virtual_address) {
            self.engine.reached_by_program(address);
        }
    }

    /// The guest has run a mark. Marks take turns, so the launcher hears of them in their order.
    pub(crate) fn mark(&self, begin: bool) {
        let _turn = self.marking.lock().unwrap_or_else(PoisonError::into_inner);
        self.count_instructions();
        if let Some(report) = self.check(self.engine.mark(begin)) {
            self.supervisor.marked(report);
        }
    }

    pub(crate) fn count_instructions(&self) {
        if let Some(counter) = self.instructions.filter(|_| self.activity() > 0) {
            self.engine.count_instructions(counter.sum());
        }
    }

    /// A number that changes whenever a CPU runs.
    pub(crate) fn activity(&self) -> u64 {
        self.cpus.iter().map(|vcpu| vcpu.cpu.clock()).sum()
    }

    pub(crate) fn flush_tlb(&self, index: usize) {
        self.cpus[index].tlb.flush();
    }

    /// The kill switch: on a [`Stop`] this does not return, so the CPU runs no further instruction.
    #[inline]
    pub(crate) fn check<T>(&self, result: Result<T, Stop>) -> T {
        result.unwrap_or_else(|stop| self.supervisor.finish(self.engine.last_report(), Some(stop)))
    }
}
