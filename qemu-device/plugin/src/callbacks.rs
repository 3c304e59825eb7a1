// SPDX-License-Identifier: GPL-2.0-only

//! What QEMU calls while protection is on, and when.

use std::collections::HashMap;
use std::ffi::{c_int, c_uint};
use std::sync::{LazyLock, Mutex, PoisonError};

use toleo_engine::{Access, Flush, Stop};

use crate::processor::Processor;
use crate::qemu::state::register;
use crate::qemu::{self, Block, Instruction, Kinds, MemoryAccess, MemoryCallback, MemoryInfo};
use crate::x86::{self, Operand, Special};

/// Has every access reported from now on. No code is translated at this moment.
pub(crate) fn watch(processor: &'static Processor) {
    if processor.watch {
        let is_alone = !processor.has_several_cpus();
        let callback = if is_alone { on_translate::<true> } else { on_translate::<false> };
        qemu::at_translation(callback, processor);
        qemu::at_exception(on_exception, processor);
    } else {
        qemu::at_translation(on_translate_for_nothing, processor);
    }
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
        let on_load: MemoryCallback<_> = match (is_atomic, by_kernel) {
            (true, true) => on_atomic_load::<true>,
            (true, false) => on_atomic_load::<false>,
            (false, true) => on_load::<IS_ALONE, true>,
            (false, false) => on_load::<IS_ALONE, false>,
        };
        let on_store =
            if special == Some(Special::NonTemporal) { on_stream } else { on_store::<IS_ALONE> };
        instruction.after(Kinds::Loads, on_load, processor);
        instruction.after(Kinds::Stores, on_store, processor);
    }
    processor.fetch(first, last);
}

extern "C" fn on_translate_for_nothing(block: Block<'_>, processor: &'static Processor) {
    extern "C" fn nothing(_: c_uint, _: MemoryInfo, _: u64, _: &'static Processor) {}
    for instruction in block.instructions() {
        instruction.after(Kinds::Both, nothing, processor);
    }
}

fn before_special(instruction: &Instruction<'_>, special: Special, processor: &'static Processor) {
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

extern "C" fn on_mark<const BEGIN: bool>(cpu: c_uint, processor: &'static Processor) {
    processor.fence(cpu as usize);
    processor.mark(BEGIN);
}

extern "C" fn on_tlb_flush(cpu: c_uint, processor: &'static Processor) {
    processor.flush_tlb(cpu as usize);
}

/// A page fault drops its page, which may be a huge one. No kernel counts on a program's fault to
/// drop one of its own.
extern "C" fn on_exception(
    cpu: c_uint,
    _: c_int,
    from: u64,
    _: u64,
    processor: &'static Processor,
) {
    if qemu::is_kernels(from) {
        processor.flush_tlb(cpu as usize);
    } else {
        processor.flush_user_tlb(cpu as usize);
    }
}

extern "C" fn on_fence(cpu: c_uint, processor: &'static Processor) {
    processor.fence(cpu as usize);
}

/// A callback comes before its instruction, also when that is about to fault for want of privilege.
fn is_privileged() -> bool {
    register("cs") & 3 == 0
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

extern "C" fn on_flush_line(cpu: c_uint, LineFlush(processor, flush, operand): &'static LineFlush) {
    let address = operand.address(register);
    if !qemu::is_kernels(address) || is_privileged() {
        processor.flush_line(cpu as usize, address, *flush);
    }
}

extern "C" fn on_flush_all<const KEEP: bool>(cpu: c_uint, processor: &'static Processor) {
    if is_privileged() {
        processor.fence(cpu as usize);
        processor.check(processor.engine.flush_all(if KEEP { Flush::Keep } else { Flush::Evict }));
    }
}

/// The guest is not offered this, unless the user has chosen another CPU.
extern "C" fn on_nested_guest(_cpu: c_uint, processor: &'static Processor) {
    const SVM_IS_ON: u64 = 1 << 12;
    if is_privileged() && register("efer") & SVM_IS_ON != 0 {
        let why =
            "it cannot follow a nested guest's addresses: add ',-svm' to the -cpu in --qemu-arg";
        processor.check::<()>(Err(Stop::Failed(why.to_owned())));
    }
}

extern "C" fn on_stream(
    cpu: c_uint,
    info: MemoryInfo,
    address: u64,
    processor: &'static Processor,
) {
    processor.stream(cpu as usize, MemoryAccess { address, info });
}

/// With several CPUs, QEMU reports an atomic instruction's load only after its store. A fill that
/// took it for a plain load would find RAM changed.
extern "C" fn on_atomic_load<const BY_KERNEL: bool>(
    cpu: c_uint,
    info: MemoryInfo,
    address: u64,
    processor: &'static Processor,
) {
    let access = MemoryAccess { address, info };
    if !processor.touch::<false>(cpu as usize, access, true) {
        let may_be_freed = !BY_KERNEL && access.is_of_zeros();
        let kind = if may_be_freed { Access::ExchangeOfZeros } else { Access::Store };
        processor.access(cpu as usize, access, kind);
    }
}

extern "C" fn on_load<const IS_ALONE: bool, const BY_KERNEL: bool>(
    cpu: c_uint,
    info: MemoryInfo,
    address: u64,
    processor: &'static Processor,
) {
    if !processor.touch::<IS_ALONE>(cpu as usize, MemoryAccess { address, info }, false) {
        on_other_load::<BY_KERNEL>(cpu, info, address, processor);
    }
}

extern "C" fn on_store<const IS_ALONE: bool>(
    cpu: c_uint,
    info: MemoryInfo,
    address: u64,
    processor: &'static Processor,
) {
    if !processor.touch::<IS_ALONE>(cpu as usize, MemoryAccess { address, info }, true) {
        on_other_store(cpu, info, address, processor);
    }
}

// These two take their callers' arguments as they are, so that the hot path needs no stack.

#[inline(never)]
extern "C" fn on_other_load<const BY_KERNEL: bool>(
    cpu: c_uint,
    info: MemoryInfo,
    address: u64,
    processor: &'static Processor,
) {
    let access = MemoryAccess { address, info };
    let kind = if BY_KERNEL && access.size() <= 8 { Access::KernelWord } else { Access::Load };
    processor.access(cpu as usize, access, kind);
}

#[inline(never)]
extern "C" fn on_other_store(
    cpu: c_uint,
    info: MemoryInfo,
    address: u64,
    processor: &'static Processor,
) {
    processor.access(cpu as usize, MemoryAccess { address, info }, Access::Store);
}
