// SPDX-License-Identifier: GPL-2.0-only

//! What QEMU calls while protection is on, and when.

use std::collections::HashMap;
use std::ffi::c_int;
use std::sync::{LazyLock, Mutex, PoisonError};

use toleo_engine::{Access, Flush, Stop};

use crate::processor::Processor;
use crate::qemu::state::register;
use crate::qemu::{
    self, Block, Instruction, Kinds, MemoryAccess, MemoryCallback, MemoryInfo, Origin, Vcpu,
};
use crate::x86::{self, Operand, Special};

/// Has every access reported from now on. No code is translated at this moment.
pub(crate) fn watch(processor: &'static Processor) {
    if processor.watch {
        let is_alone = !processor.has_several_cpus();
        let callback = if is_alone { on_translate::<true> } else { on_translate::<false> };
        qemu::at_translation(callback, processor);
        watch_exceptions(processor);
    } else {
        qemu::at_translation(on_translate_for_nothing, processor);
    }
}

pub(crate) fn watch_exceptions(processor: &'static Processor) {
    qemu::at_exception(on_exception, processor);
}

extern "C" fn on_translate<const IS_ALONE: bool>(block: Block<'_>, processor: &'static Processor) {
    let first = block.address();
    let by_kernel = qemu::is_kernels(first);
    if let Some(counter) = processor.instructions {
        block.count_in(counter);
    }
    let (mut last, mut buffer) = (first, [0; qemu::LONGEST_INSTRUCTION]);
    for instruction in block.instructions() {
        let bytes = instruction.bytes(&mut buffer);
        last = instruction.address().wrapping_add(bytes.len().saturating_sub(1) as u64);
        let special = x86::classify(instruction.address(), bytes);
        if let Some(special) = special {
            before_special(&instruction, special, processor);
        }
        let is_atomic = special == Some(Special::Locked) && !IS_ALONE;
        let on_load: MemoryCallback = match (is_atomic, by_kernel) {
            (true, true) => on_atomic_load::<true>,
            (true, false) => on_atomic_load::<false>,
            (false, true) => on_load::<IS_ALONE, true>,
            (false, false) => on_load::<IS_ALONE, false>,
        };
        let on_store =
            if special == Some(Special::NonTemporal) { on_stream } else { on_store::<IS_ALONE> };
        instruction.after(Kinds::Loads, on_load, 0);
        instruction.after(Kinds::Stores, on_store, 0);
    }
    processor.fetch(block.on_cpu(), first, last);
}

extern "C" fn on_translate_for_nothing(block: Block<'_>, _: &'static Processor) {
    extern "C" fn nothing(_: Vcpu<'_>, _: MemoryInfo<'_>, _: u64, _: Origin) {}
    for instruction in block.instructions() {
        instruction.after(Kinds::Both, nothing, 0);
    }
}

pub(crate) fn before_special(
    instruction: &Instruction<'_>,
    special: Special,
    processor: &'static Processor,
) {
    match special {
        Special::Mark { begin: true } => instruction.before_run(on_mark::<true>, processor),
        Special::Mark { begin: false } => instruction.before_run(on_mark::<false>, processor),
        Special::DropsTranslations => instruction.before_run(on_tlb_flush, processor),
        Special::Fence | Special::Locked => instruction.before_run(on_fence, processor),
        Special::FlushLine(flush, operand) => {
            instruction.inspect(on_flush_line, LineFlush::shared(processor, flush, operand));
        }
        Special::FlushAll(Flush::Evict) => instruction.inspect(on_flush_all::<false>, processor),
        Special::FlushAll(Flush::Keep) => instruction.inspect(on_flush_all::<true>, processor),
        Special::EntersNestedGuest => instruction.inspect(on_nested_guest, processor),
        Special::NonTemporal => {}
    }
}

extern "C" fn on_mark<const BEGIN: bool>(cpu: Vcpu<'_>, processor: &'static Processor) {
    processor.fence(cpu);
    processor.mark(BEGIN);
}

extern "C" fn on_tlb_flush(cpu: Vcpu<'_>, processor: &'static Processor) {
    processor.flush_tlb(cpu);
}

/// A page fault drops its page, which may be a huge one. No kernel counts on a program's fault to
/// drop one of its own.
extern "C" fn on_exception(
    cpu: Vcpu<'_>,
    _: c_int,
    from: u64,
    _: u64,
    processor: &'static Processor,
) {
    if qemu::is_kernels(from) {
        processor.flush_tlb(cpu);
    } else {
        processor.flush_user_tlb(cpu);
    }
}

extern "C" fn on_fence(cpu: Vcpu<'_>, processor: &'static Processor) {
    processor.fence(cpu);
}

/// A callback comes before its instruction, also when that is about to fault for want of privilege.
fn is_privileged(cpu: Vcpu<'_>) -> bool {
    register(cpu, "cs") & 3 == 0
}

struct LineFlush(&'static Processor, Flush, Operand);

impl LineFlush {
    /// QEMU never says when it has done with a callback's data, so equal instructions share theirs.
    fn shared(processor: &'static Processor, flush: Flush, operand: Operand) -> &'static Self {
        static ALL: LazyLock<Mutex<HashMap<(Flush, Operand), &LineFlush>>> =
            LazyLock::new(Mutex::default);
        let mut all = ALL.lock().unwrap_or_else(PoisonError::into_inner);
        all.entry((flush, operand))
            .or_insert_with(|| Box::leak(Box::new(Self(processor, flush, operand))))
    }
}

extern "C" fn on_flush_line(
    cpu: Vcpu<'_>,
    LineFlush(processor, flush, operand): &'static LineFlush,
) {
    let address = operand.address(|name| register(cpu, name));
    if !qemu::is_kernels(address) || is_privileged(cpu) {
        processor.flush_line(cpu, address, *flush);
    }
}

extern "C" fn on_flush_all<const KEEP: bool>(cpu: Vcpu<'_>, processor: &'static Processor) {
    if is_privileged(cpu) {
        processor.fence(cpu);
        processor.check(processor.engine.flush_all(if KEEP { Flush::Keep } else { Flush::Evict }));
    }
}

/// The guest is not offered this, unless the user has chosen another CPU.
extern "C" fn on_nested_guest(cpu: Vcpu<'_>, processor: &'static Processor) {
    const SVM_IS_ON: u64 = 1 << 12;
    if is_privileged(cpu) && register(cpu, "efer") & SVM_IS_ON != 0 {
        let why =
            "it cannot follow a nested guest's addresses: add ',-svm' to the -cpu in --qemu-arg";
        processor.check::<()>(Err(Stop::Failed(why.to_owned())));
    }
}

extern "C" fn on_stream(cpu: Vcpu<'_>, info: MemoryInfo<'_>, address: u64, origin: Origin) {
    let Some(processor) = Processor::installed() else { return };
    processor.stream(cpu, MemoryAccess { address, info, origin });
}

/// With several CPUs, QEMU reports an atomic instruction's load only after its store. A fill that
/// took it for a plain load would find RAM changed.
extern "C" fn on_atomic_load<const BY_KERNEL: bool>(
    cpu: Vcpu<'_>,
    info: MemoryInfo<'_>,
    address: u64,
    origin: Origin,
) {
    let Some(processor) = Processor::installed() else { return };
    let access = MemoryAccess { address, info, origin };
    if processor.touch::<false>(cpu, access, true).is_none() {
        processor.access(cpu, access, kind_of_atomic_load(BY_KERNEL, access));
    }
}

#[inline]
pub(crate) fn kind_of_atomic_load(by_kernel: bool, access: MemoryAccess<'_>) -> Access {
    if !by_kernel && access.is_of_zeros() { Access::ExchangeOfZeros } else { Access::Store }
}

#[inline]
pub(crate) fn kind_of_load(by_kernel: bool, access: MemoryAccess<'_>) -> Access {
    if by_kernel && access.size() <= 8 { Access::KernelWord } else { Access::Load }
}

extern "C" fn on_load<const IS_ALONE: bool, const BY_KERNEL: bool>(
    cpu: Vcpu<'_>,
    info: MemoryInfo<'_>,
    address: u64,
    origin: Origin,
) {
    let Some(processor) = Processor::installed() else { return };
    if processor.touch::<IS_ALONE>(cpu, MemoryAccess { address, info, origin }, false).is_none() {
        on_other_load::<BY_KERNEL>(cpu, info, address, origin);
    }
}

extern "C" fn on_store<const IS_ALONE: bool>(
    cpu: Vcpu<'_>,
    info: MemoryInfo<'_>,
    address: u64,
    origin: Origin,
) {
    let Some(processor) = Processor::installed() else { return };
    if processor.touch::<IS_ALONE>(cpu, MemoryAccess { address, info, origin }, true).is_none() {
        on_other_store(cpu, info, address, origin);
    }
}

// These two take their callers' arguments as they are, so that the hot path needs no stack.

#[inline(never)]
extern "C" fn on_other_load<const BY_KERNEL: bool>(
    cpu: Vcpu<'_>,
    info: MemoryInfo<'_>,
    address: u64,
    origin: Origin,
) {
    let Some(processor) = Processor::installed() else { return };
    let access = MemoryAccess { address, info, origin };
    processor.access(cpu, access, kind_of_load(BY_KERNEL, access));
}

#[inline(never)]
extern "C" fn on_other_store(cpu: Vcpu<'_>, info: MemoryInfo<'_>, address: u64, origin: Origin) {
    let Some(processor) = Processor::installed() else { return };
    processor.access(cpu, MemoryAccess { address, info, origin }, Access::Store);
}
