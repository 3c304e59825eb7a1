// SPDX-License-Identifier: GPL-2.0-only

//! Follows each CPU's instructions through a pipeline, for the model and the clock.
//!
//! These callbacks stand in for the plain ones. They do the same for the engine, and put the
//! pipeline's steps into the journal just before those that the access causes there.

mod decode;
mod latency;

use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use toleo_abi::{LINE_SIZE, Pfn};
use toleo_engine::control::Setup;
use toleo_engine::{Access, Step};
use toleo_timing::{Code, Pipeline};

use self::decode::Library;
use crate::callbacks::{self, kind_of_atomic_load, kind_of_load};
use crate::clock::{Clock, Quantum, Until};
use crate::processor::{Processor, Target};
use crate::qemu::{
    self, Block, Kinds, MemoryAccess, MemoryCallback, MemoryInfo, Origin, PerCpu, Vcpu,
};
use crate::x86::{self, Special, Timely};

/// The most instructions that QEMU puts into a block.
const LONGEST_BLOCK: usize = 512;
/// Without a clock, a CPU tells the journal of its instructions at least this often.
const UNCLOCKED: Quantum = Quantum { ns: 50_000.0, misses: u32::MAX };
/// The local APIC's page. It is a part of the processor, and no device of the host's.
const APIC: Pfn = Pfn(0xfee00);

struct Core {
    pipeline: Pipeline,
    /// The pipeline's cycle in which its quantum ends, and how many misses would end it sooner.
    quantum_ends: f64,
    misses: u32,
    /// How it must catch up then.
    until: Until,
}

impl Core {
    #[inline]
    fn count_miss(&mut self) {
        self.misses = self.misses.saturating_sub(1);
        if self.misses == 0 {
            self.quantum_ends = 0.0;
        }
    }
}

pub(crate) struct Cores {
    processor: &'static Processor,
    clock: Option<&'static Clock>,
    ghz: f64,
    cores: PerCpu<Core>,
    /// The CPU whose steps the journal had last. With several, its holder has the journal to itself.
    turn: Mutex<usize>,
}

/// The callback of an access has only its origin, so it finds the cores here.
static CORES: OnceLock<Cores> = OnceLock::new();

/// A block, and an instruction of one. A callback has a single pointer for all that it must know.
struct BlockSite(&'static Cores, &'static Code);
struct Site(&'static Cores, usize);

struct Translator {
    cores: &'static Cores,
    sites: &'static [Site],
    blocks: Mutex<(Library, foldhash::HashMap<usize, &'static BlockSite>)>,
}

/// Has every block and every access reported from now on. No code is translated at this moment.
pub(crate) fn watch(cores: &'static Cores) {
    let sites = Vec::from_iter((0..=LONGEST_BLOCK).map(|index| Site(cores, index))).leak();
    let translator = Box::leak(Box::new(Translator { cores, sites, blocks: Mutex::default() }));
    let is_alone = !cores.processor.has_several_cpus();
    qemu::at_translation(
        if is_alone { on_translate::<true> } else { on_translate::<false> },
        translator,
    );
    callbacks::watch_exceptions(cores.processor);
}

extern "C" fn on_translate<const IS_ALONE: bool>(
    block: Block<'_>,
    translator: &'static Translator,
) {
    let Cores { processor, clock, .. } = translator.cores;
    let (first, mut buffer) = (block.address(), [0; qemu::LONGEST_INSTRUCTION]);
    let (mut last, by_kernel) = (first, qemu::is_kernels(first));
    let mut blocks = translator.blocks.lock().unwrap_or_else(PoisonError::into_inner);
    let (library, block_sites) = &mut *blocks;
    library.begin(first);
    for (index, instruction) in block.instructions().enumerate() {
        let (bytes, site) =
            (instruction.bytes(&mut buffer), &translator.sites[index.min(LONGEST_BLOCK)]);
        library.add(bytes);
        last = instruction.address().wrapping_add(bytes.len().saturating_sub(1) as u64);
        let special = x86::classify(instruction.address(), bytes);
        match (special, x86::timely(bytes).filter(|_| clock.is_some())) {
            (Some(Special::Mark { begin: true }), _) => {
                instruction.before_run(on_mark::<true>, site)
            }
            (Some(Special::Mark { begin: false }), _) => {
                instruction.before_run(on_mark::<false>, site)
            }
            (Some(special), _) => callbacks::before_special(&instruction, special, processor),
            (None, Some(Timely::ReadsTime)) => instruction.before_run(on_pause::<true>, site),
            (None, Some(Timely::Halts)) => instruction.before_run(on_pause::<false>, site),
            (None, None) => {}
        }
        let on_load: MemoryCallback =
            match (special == Some(Special::Locked) && !IS_ALONE, by_kernel) {
                (true, true) => on_atomic_load::<true>,
                (true, false) => on_atomic_load::<false>,
                (false, true) => on_load::<IS_ALONE, true>,
                (false, false) => on_load::<IS_ALONE, false>,
            };
        let on_store =
            if special == Some(Special::NonTemporal) { on_stream } else { on_store::<IS_ALONE> };
        instruction.after(Kinds::Loads, on_load, index.min(LONGEST_BLOCK));
        instruction.after(Kinds::Stores, on_store, index.min(LONGEST_BLOCK));
    }
    let code = library.finish();
    let site = block_sites.entry(std::ptr::from_ref(code).addr());
    let site = *site.or_insert_with(|| Box::leak(Box::new(BlockSite(translator.cores, code))));
    drop(blocks);
    block.before_run(on_block, site);
    processor.fetch(block.on_cpu(), first, last);
}

impl Cores {
    /// `None` if the run does not follow them.
    pub(crate) fn install(
        processor: &'static Processor,
        clock: Option<&'static Clock>,
        setup: &Setup,
    ) -> Option<&'static Self> {
        let parameters = &setup.cores.as_ref()?.parameters;
        let core = || Core {
            pipeline: Pipeline::new(parameters, setup.geometry.llc),
            quantum_ends: 0.0,
            misses: 0,
            until: Until::LastTime,
        };
        let (ghz, cores) = (parameters.processor.ghz, PerCpu::new(setup.geometry.cpus, core));
        Some(CORES.get_or_init(|| Self { processor, clock, ghz, cores, turn: Mutex::new(0) }))
    }

    /// Puts a pipeline's steps into the journal. What follows there is that CPU's too, for as long
    /// as the result is kept.
    #[inline]
    fn take_turn(&self, cpu: Vcpu<'_>, pipeline: &mut Pipeline) -> Option<MutexGuard<'_, usize>> {
        let lock = || self.turn.lock().unwrap_or_else(PoisonError::into_inner);
        let mut turn = self.processor.has_several_cpus().then(lock);
        let is_new = turn
            .as_mut()
            .is_some_and(|last| std::mem::replace(&mut **last, cpu.index()) != cpu.index());
        let change = is_new.then_some(Step::Cpu(cpu.index() as u8));
        self.processor.engine.add_steps(change.into_iter().chain(pipeline.steps.drain(..)));
        turn
    }

    /// Tells of all that a CPU has done, and starts its next quantum.
    #[inline(never)]
    fn catch_up(&self, cpu: Vcpu<'_>, core: &mut Core, until: Until) {
        core.pipeline.tell();
        drop(self.take_turn(cpu, &mut core.pipeline));
        let Quantum { ns, misses } = self.clock.map_or(UNCLOCKED, |it| it.catch_up(cpu, until));
        (core.quantum_ends, core.misses) = (core.pipeline.cycles() + ns * self.ghz, misses);
    }

    /// An access whose line is not where this CPU last found it.
    #[inline(never)]
    fn access(&self, cpu: Vcpu<'_>, access: MemoryAccess<'_>, kind: Access, is_store: bool) {
        let (core, processor) = (&mut *self.cores.get(cpu), self.processor);
        let (index, target, mut turn) =
            (access.origin.index(), processor.foresee(cpu, access), None);
        if matches!(target, Target::Memory(_) | Target::Doorbell) {
            match target {
                Target::Doorbell => core.pipeline.tell(),
                _ => core.pipeline.miss(index, is_store),
            }
            core.count_miss();
            turn = self.take_turn(cpu, &mut core.pipeline);
        }
        processor.access(cpu, access, kind);
        drop(turn);
        if let Target::Memory(address) = target {
            core.pipeline.filled(processor.way(cpu, address), is_store);
        }
        let way = processor.way(cpu, access.address);
        match is_store {
            true => core.pipeline.store(index, access.address, way),
            false => core.pipeline.load(index, access.address, way),
        }
        if let (Target::Device(address), Some(clock)) = (target, self.clock) {
            if Pfn::containing(address) != APIC {
                clock.pay_for_register(cpu);
            }
            // It may have set a timer, or sent an interrupt.
            (core.quantum_ends, core.until) = (0.0, Until::LastTime);
        }
    }
}

extern "C" fn on_block(cpu: Vcpu<'_>, &BlockSite(cores, code): &'static BlockSite) {
    let mut core = cores.cores.get(cpu);
    core.pipeline.enter(code);
    if core.pipeline.cycles() >= core.quantum_ends {
        let until = std::mem::replace(&mut core.until, Until::Whenever);
        cores.catch_up(cpu, &mut core, until);
    }
}

/// The instruction waits for all before it, and then looks at the time or halts.
extern "C" fn on_pause<const READS_TIME: bool>(cpu: Vcpu<'_>, &Site(cores, index): &'static Site) {
    let mut core = cores.cores.get(cpu);
    core.pipeline.reach(index);
    core.pipeline.drain();
    let quantum_ends = core.quantum_ends;
    cores.catch_up(cpu, &mut core, if READS_TIME { Until::Now } else { Until::LastTime });
    // Only the end of a quantum looks for new timers, so it must come however often this does.
    core.quantum_ends = core.quantum_ends.min(quantum_ends);
}

extern "C" fn on_mark<const BEGIN: bool>(cpu: Vcpu<'_>, site: &'static Site) {
    let Site(cores, _) = site;
    cores.processor.fence(cpu);
    on_pause::<true>(cpu, site);
    cores.processor.mark(BEGIN);
    // The clock takes the mark's time when it hears of it.
    cores.catch_up(cpu, &mut cores.cores.get(cpu), Until::LastTime);
}

extern "C" fn on_load<const IS_ALONE: bool, const BY_KERNEL: bool>(
    cpu: Vcpu<'_>,
    info: MemoryInfo<'_>,
    address: u64,
    origin: Origin,
) {
    let (Some(cores), index) = (CORES.get(), origin.index()) else { return };
    let access = MemoryAccess { address, info, origin };
    match cores.processor.touch::<IS_ALONE>(cpu, access, false) {
        Some(place) => cores.cores.get(cpu).pipeline.load(index, address, place.way),
        None => cores.access(cpu, access, kind_of_load(BY_KERNEL, access), false),
    }
}

extern "C" fn on_store<const IS_ALONE: bool>(
    cpu: Vcpu<'_>,
    info: MemoryInfo<'_>,
    address: u64,
    origin: Origin,
) {
    let (Some(cores), index) = (CORES.get(), origin.index()) else { return };
    let access = MemoryAccess { address, info, origin };
    match cores.processor.touch::<IS_ALONE>(cpu, access, true) {
        Some(place) => cores.cores.get(cpu).pipeline.store(index, address, place.way),
        None => cores.access(cpu, access, Access::Store, true),
    }
}

/// To the engine it is a store, as in the plain callbacks.
extern "C" fn on_atomic_load<const BY_KERNEL: bool>(
    cpu: Vcpu<'_>,
    info: MemoryInfo<'_>,
    address: u64,
    origin: Origin,
) {
    let (Some(cores), index) = (CORES.get(), origin.index()) else { return };
    let access = MemoryAccess { address, info, origin };
    match cores.processor.touch::<false>(cpu, access, true) {
        Some(place) => cores.cores.get(cpu).pipeline.load(index, address, place.way),
        None => cores.access(cpu, access, kind_of_atomic_load(BY_KERNEL, access), false),
    }
}

/// A line leaves its buffer when its last byte is stored, if a program goes through it in order.
extern "C" fn on_stream(cpu: Vcpu<'_>, info: MemoryInfo<'_>, address: u64, origin: Origin) {
    let (Some(cores), index) = (CORES.get(), origin.index()) else { return };
    let (access, mut turn) = (MemoryAccess { address, info, origin }, None);
    if access.last().wrapping_add(1) % LINE_SIZE as u64 == 0 {
        let core = &mut *cores.cores.get(cpu);
        core.pipeline.reach(index);
        core.pipeline.tell();
        core.count_miss();
        turn = cores.take_turn(cpu, &mut core.pipeline);
    }
    cores.processor.stream(cpu, access);
    drop(turn);
}
