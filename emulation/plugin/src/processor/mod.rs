// SPDX-License-Identifier: GPL-2.0-only

//! From a CPU's virtual accesses to the engine's physical lines.

mod stopping;

use std::sync::{Mutex, OnceLock, PoisonError};

use toleo_abi::{LINE_SIZE, PAGE_SIZE};
use toleo_engine::control::{Event, Setup};
use toleo_engine::{Access, Cpu, Engine, Flush, Place, Stop};

use crate::combining::Combining;
use crate::decoders;
use crate::launcher::Launcher;
use crate::qemu::{self, Counter, MemoryAccess, OnCpu, Vcpu};
use crate::tlb::Tlb;
use crate::witness::{Scene, Stack, Witness};

const LINE: u64 = LINE_SIZE as u64;

/// The callback of an access has only its origin, so it finds the processor here.
static PROCESSOR: OnceLock<Processor> = OnceLock::new();

#[derive(Default)]
#[repr(align(128))]
struct VirtualCpu {
    cpu: Cpu,
    combining: Combining,
    tlb: Tlb,
}

/// What answers an access.
#[derive(Clone, Copy)]
pub(crate) enum Target {
    Cache,
    /// RAM or the pool, for the line at this virtual address.
    Memory(u64),
    Doorbell,
    /// The register at this physical address.
    Device(u64),
}

/// The trusted processor.
pub(crate) struct Processor {
    pub(crate) engine: Engine,
    pub(crate) launcher: Launcher,
    /// It lies here, so that a hit finds it with no load.
    first_cpu: VirtualCpu,
    other_cpus: Box<[VirtualCpu]>,
    /// See [`Setup::watch`].
    pub(crate) watch: bool,
    /// See [`Setup::at_mark`].
    pub(crate) at_mark: bool,
    /// Only a journal needs them counted, and cores that are followed count their own.
    pub(crate) instructions: Option<Counter>,
    marking: Mutex<()>,
    /// `None` if memory is not protected.
    witness: Option<Witness>,
}

impl Processor {
    pub(crate) fn new(
        engine: Engine,
        launcher: Launcher,
        witness: Option<Witness>,
        setup: &Setup,
    ) -> Self {
        Self {
            engine,
            launcher,
            first_cpu: VirtualCpu::default(),
            other_cpus: (1..setup.geometry.cpus).map(|_| VirtualCpu::default()).collect(),
            watch: setup.watch,
            at_mark: setup.at_mark,
            instructions: (setup.journal.is_some() && setup.cores.is_none()).then(Counter::new),
            marking: Mutex::default(),
            witness,
        }
    }

    /// Makes this the plugin's one processor.
    pub(crate) fn install(self) -> &'static Self {
        PROCESSOR.get_or_init(|| self)
    }

    #[inline(always)]
    pub(crate) fn installed() -> Option<&'static Self> {
        PROCESSOR.get()
    }

    #[inline(always)]
    fn cpu(&self, cpu: Vcpu<'_>) -> &VirtualCpu {
        cpu.index().checked_sub(1).map_or(&self.first_cpu, |other| &self.other_cpus[other])
    }

    /// Starts protection. Every CPU is stopped.
    pub(crate) fn start(&self) {
        self.check(self.engine.start());
        if !self.engine.sees_ram() {
            let why = "the guest's RAM is not shared with it: leave QEMU's memory backend as 'toleo run' sets it";
            self.check::<()>(Err(Stop::Failed(why.to_owned())));
        }
    }

    /// The hot path: one line, which is where this CPU last found it. If this is `None`, call
    /// [`Self::access`].
    #[inline(always)]
    pub(crate) fn touch<const IS_ALONE: bool>(
        &self,
        cpu: Vcpu<'_>,
        access: MemoryAccess<'_>,
        store: bool,
    ) -> Option<Place> {
        let other = || self.other_cpus.get(cpu.index().wrapping_sub(1));
        let vcpu = if IS_ALONE { &self.first_cpu } else { other().unwrap_or(&self.first_cpu) };
        vcpu.tlb.place(access.address, access.last()).filter(|&place| match IS_ALONE {
            true => self.engine.touch_alone(&vcpu.cpu, place, store),
            false => self.engine.touch(&vcpu.cpu, place, store),
        })
    }

    #[inline(always)]
    pub(crate) fn access(&self, cpu: Vcpu<'_>, access: MemoryAccess<'_>, kind: Access) {
        self.line_access(cpu, access, access.address, kind);
        if access.last() / LINE != access.address / LINE {
            self.second_line_access(cpu, access, kind);
        }
    }

    #[inline(never)]
    fn second_line_access(&self, cpu: Vcpu<'_>, access: MemoryAccess<'_>, kind: Access) {
        self.line_access(cpu, access, access.last() / LINE * LINE, kind);
    }

    #[inline(always)]
    fn line_access(
        &self,
        cpu: Vcpu<'_>,
        access: MemoryAccess<'_>,
        virtual_address: u64,
        kind: Access,
    ) {
        let vcpu = self.cpu(cpu);
        let Some(address) = self.translate(vcpu, access, virtual_address) else { return };
        if kind == Access::Store && self.engine.is_doorbell(address) && access.size() == 8 {
            self.check(vcpu.combining.fence(&self.engine));
            return self.ring(cpu, access.value());
        }
        self.check(vcpu.combining.make_way(&self.engine, address));
        if let Some(counter) = self.instructions {
            vcpu.cpu.has_run(counter.sum());
        }
        let hint = vcpu.tlb.place(virtual_address, virtual_address);
        let scene = move || self.scene(cpu, access.origin);
        match self.engine.access(&vcpu.cpu, address, kind, hint) {
            Ok(Some(place)) => vcpu.tlb.set_place(virtual_address, place),
            Ok(None) if kind == Access::Store => self.check_decoders(cpu, access, address),
            Ok(None) if vcpu.cpu.take_freed_load() => self.list_freed_load(address, &scene()),
            Ok(None) => {}
            Err(stop) => self.stop_at(stop, address, scene()),
        }
    }

    #[inline(never)]
    fn ring(&self, cpu: Vcpu<'_>, value: u64) {
        if let Some(witness) = &self.witness {
            witness.note_ring(value, cpu.index() as u32, || self.stack(cpu));
        }
        self.check(self.engine.ring(value));
    }

    #[inline(always)]
    fn translate(
        &self,
        vcpu: &VirtualCpu,
        access: MemoryAccess<'_>,
        virtual_address: u64,
    ) -> Option<u64> {
        vcpu.tlb.get(virtual_address).or_else(|| {
            let address = access.translate(virtual_address)?;
            vcpu.tlb.insert(virtual_address, address);
            self.note_owner(virtual_address, address);
            Some(address)
        })
    }

    /// What [`Self::access`] would come to.
    #[inline]
    pub(crate) fn foresee(&self, cpu: Vcpu<'_>, access: MemoryAccess<'_>) -> Target {
        let target = |byte| match self.translate(self.cpu(cpu), access, byte) {
            None => Target::Cache,
            Some(address) if self.engine.is_doorbell(address) => Target::Doorbell,
            Some(address) if self.engine.map().offset(address).is_none() => Target::Device(address),
            Some(address) if self.engine.holds(address) => Target::Cache,
            Some(_) => Target::Memory(byte),
        };
        match target(access.address) {
            Target::Cache if access.last() / LINE != access.address / LINE => target(access.last()),
            first => first,
        }
    }

    /// The way of the LLC in which this CPU last found the line at a virtual address.
    #[inline]
    pub(crate) fn way(&self, cpu: Vcpu<'_>, address: u64) -> u32 {
        self.cpu(cpu).tlb.place(address, address).map_or(u32::MAX, |place| place.way)
    }

    /// A store has gone to a device. If that was a CXL decoder, the pool must not have moved.
    #[cold]
    fn check_decoders(&self, cpu: Vcpu<'_>, access: MemoryAccess<'_>, address: u64) {
        if let Some(pool) = self.engine.map().pool().filter(|_| access.reaches(decoders::REGISTERS))
        {
            let page = address - address % PAGE_SIZE as u64;
            let register =
                |offset| qemu::state::device_register(cpu, page + offset % PAGE_SIZE as u64);
            self.check(decoders::check(&pool, |offset| register(offset & !3).unwrap_or(0)));
        }
    }

    /// A store that passes the cache by.
    pub(crate) fn stream(&self, cpu: Vcpu<'_>, access: MemoryAccess) {
        let vcpu = self.cpu(cpu);
        let in_first_line = access.size().min(LINE - access.address % LINE);
        let rest = (access.address.wrapping_add(in_first_line), access.size() - in_first_line);
        for (first, size) in
            [(access.address, in_first_line), rest].into_iter().filter(|it| it.1 > 0)
        {
            let address = self.translate(vcpu, access, first);
            match address.filter(|&address| self.engine.map().offset(address).is_some()) {
                Some(address) => {
                    vcpu.cpu.count_access();
                    self.check(vcpu.combining.store(&self.engine, address, size));
                }
                None => self.line_access(cpu, access, first, Access::Store),
            }
        }
    }

    /// QEMU's flushes never fault, so one of an address that leads nowhere does nothing.
    pub(crate) fn flush_line(&self, cpu: Vcpu<'_>, virtual_address: u64, flush: Flush) {
        let VirtualCpu { tlb, combining, .. } = self.cpu(cpu);
        if let Some(address) =
            tlb.get(virtual_address).or_else(|| cpu.on_cpu().walk_page_table(virtual_address))
        {
            self.check(combining.make_way(&self.engine, address));
            combining.note_flush();
            self.check(self.engine.flush_line(address, flush));
        }
    }

    #[inline]
    pub(crate) fn fence(&self, cpu: Vcpu<'_>) {
        self.check(self.cpu(cpu).combining.fence(&self.engine));
    }

    pub(crate) fn has_several_cpus(&self) -> bool {
        !self.other_cpus.is_empty()
    }

    /// Checks code as it is translated, since QEMU reports no instruction fetch. It does not say
    /// which CPU translates either, so among several a fetch takes its age from the last miss.
    pub(crate) fn fetch(&self, on_cpu: OnCpu<'_>, first: u64, last: u64) {
        let any = Cpu::default();
        let cpu = if self.has_several_cpus() { &any } else { &self.first_cpu.cpu };
        for line in first / LINE..=last / LINE {
            if let Some(address) = on_cpu.walk_page_table(line * LINE) {
                self.note_owner(line * LINE, address);
                let instruction = first.max(line * LINE);
                let scene = || Scene { cpu: on_cpu.number(), instruction, stack: Stack::default() };
                match self.engine.miss(cpu, address, Access::Load) {
                    Ok(None) if cpu.take_freed_load() => self.list_freed_load(address, &scene()),
                    Ok(_) => {}
                    Err(stop) => self.stop_at(stop, address, scene()),
                }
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
            self.launcher.send(&Event::Marked(report));
        }
    }

    pub(crate) fn count_instructions(&self) {
        if let Some(counter) = self.instructions.filter(|_| self.activity() > 0) {
            self.engine.count_instructions(counter.sum());
        }
    }

    /// A number that changes whenever a CPU runs.
    pub(crate) fn activity(&self) -> u64 {
        self.other_cpus.iter().chain([&self.first_cpu]).map(|vcpu| vcpu.cpu.clock()).sum()
    }

    /// Whatever drops translations is a fence too.
    pub(crate) fn flush_tlb(&self, cpu: Vcpu<'_>) {
        self.fence(cpu);
        self.cpu(cpu).tlb.flush();
    }

    pub(crate) fn flush_user_tlb(&self, cpu: Vcpu<'_>) {
        self.fence(cpu);
        self.cpu(cpu).tlb.flush_user();
    }
}
