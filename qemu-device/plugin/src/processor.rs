// SPDX-License-Identifier: GPL-2.0-only

//! From a CPU's virtual accesses to the engine's physical lines.

use toleo_abi::LINE_SIZE;
use toleo_engine::control::Setup;
use toleo_engine::{Access, Cpu, Engine, Stop};

use crate::qemu::{self, MemoryAccess};
use crate::supervisor::Supervisor;
use crate::tlb::Tlb;

const LINE: u64 = LINE_SIZE as u64;
/// No TCG access is wider, so one that starts this far from a line's end stays in the line.
const WIDEST_ACCESS: u64 = 16;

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
}

impl Processor {
    pub(crate) fn new(engine: Engine, supervisor: Supervisor, setup: &Setup) -> Self {
        let cpus = (0..setup.geometry.cpus).map(|_| VirtualCpu::default()).collect();
        Self { engine, supervisor, cpus, watch: setup.watch }
    }

    /// Starts protection. Every CPU is stopped.
    pub(crate) fn start(&self) {
        self.check(self.engine.start());
        if !self.engine.sees_ram() {
            let why = "the guest's RAM is not shared with it: leave QEMU's memory backend as 'toleo run' sets it";
            self.check(Err(Stop::Failed(why.to_owned())));
        }
    }

    /// The hot path: a translated address, in one cached line.
    #[inline(always)]
    pub(crate) fn access(&self, index: usize, access: MemoryAccess, store: bool) {
        let vcpu = &self.cpus[index];
        let hit = access.address % LINE <= LINE - WIDEST_ACCESS
            && vcpu
                .tlb
                .get(access.address)
                .is_some_and(|address| self.engine.hit(&vcpu.cpu, address, store));
        if !hit {
            self.slow_access(vcpu, access, store);
        }
    }

    #[inline(never)]
    fn slow_access(&self, vcpu: &VirtualCpu, access: MemoryAccess, store: bool) {
        let size = access.size();
        self.line_access(vcpu, access, access.address, store);
        if access.address % LINE + size > LINE {
            self.line_access(vcpu, access, (access.address | (LINE - 1)).wrapping_add(1), store);
        }
    }

    #[inline(always)]
    fn line_access(
        &self,
        vcpu: &VirtualCpu,
        access: MemoryAccess,
        virtual_address: u64,
        store: bool,
    ) {
        let address = vcpu.tlb.get(virtual_address).or_else(|| {
            access
                .translate(virtual_address)
                .inspect(|&address| vcpu.tlb.insert(virtual_address, address))
        });
        let Some(address) = address.filter(|&address| !self.engine.hit(&vcpu.cpu, address, store))
        else {
            return;
        };
        self.check(match (store, access.size()) {
            (true, 8) if self.engine.is_doorbell(address) => self.engine.ring(access.value()),
            (true, _) => self.engine.miss(&vcpu.cpu, address, Access::Store),
            (false, ..=8) if access.by_kernel => {
                self.engine.miss(&vcpu.cpu, address, Access::KernelWord)
            }
            (false, _) => self.engine.miss(&vcpu.cpu, address, Access::Load),
        });
    }

    /// Checks code as it is translated, since QEMU reports no instruction fetch.
    pub(crate) fn fetch(&self, first: u64, last: u64) {
        let cpu = Cpu::default();
        for line in first / LINE..=last / LINE {
            if let Some(address) = qemu::walk_page_table(line * LINE) {
                self.check(self.engine.miss(&cpu, address, Access::Load));
            }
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
    pub(crate) fn check(&self, result: Result<(), Stop>) {
        if let Err(stop) = result {
            self.supervisor.finish(self.engine.last_report(), Some(stop));
        }
    }
}
